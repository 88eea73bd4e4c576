import posixpath
import re
from importlib.resources import files


def test_the_page_may_load_only_its_own_files_and_is_never_framed(http):
    reply = http.get("/")
    policy = dict(rule.strip().split(" ", 1) for rule in reply.headers["Content-Security-Policy"].split(";"))
    assert (reply.status_code, reply.headers["Content-Type"]) == (200, "text/html; charset=utf-8")
    assert policy["default-src"] == policy["frame-ancestors"] == policy["form-action"] == "'none'"
    assert {policy[f"{kind}-src"] for kind in ("script", "style", "img", "connect")} == {"'self'"}


def test_every_file_is_served_and_used(http):
    folder = files("mme.api") / "static"
    texts = {file.relative_to(folder).as_posix(): file.read_text("utf-8") for file in folder.rglob("*.*")}
    assert {name: http.get(f"/static/{name}").text for name in texts} == texts
    used = {
        posixpath.normpath(posixpath.join(name, "..", target))
        for name, text in texts.items()
        for target in re.findall(r'"(?:static/|(?=\.\.?/))([\w./]+)"', text)
    }
    assert used == texts.keys() - {"index.html"}


def test_a_file_is_sent_again_only_if_it_differs(http):
    known = {"If-None-Match": http.head("/static/main.js").headers["ETag"]}
    assert [
        http.get(f"/static/{name}", headers=known).status_code for name in ("main.js", "api/calls.js")
    ] == [
        304,
        200,
    ]


def test_nothing_else_is_served_and_the_api_does_not_list_the_page(http):
    assert {
        http.get(f"/static/{name}").status_code for name in ("nothing.js", "..%2Fapp.py", "a/main.js")
    } == {404}
    assert not {"/", "/static/{name}"} & http.get("/openapi.json").json()["paths"].keys()
