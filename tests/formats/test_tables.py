import pytest

from mme.errors import InvalidInputError
from mme.formats import TableOptions
from mme.formats.tables import pieces
from mme.formats.tables.column_names import USUAL_NAMES
from tests.formats.results import Heard, requests

HEADER = "time,station,content,size\n"
GOOD = [("a", "x", 5, 1), ("c", "z", 7, 3)]

UNKNOWN = "station 'd' is not in the network, which has 'a', 'b' and so on"


@pytest.fixture
def small_pieces(monkeypatch):
    """Every few lines are a piece of their own, as in a long file."""
    monkeypatch.setattr(pieces, "_FIRST_PIECE", 40)
    monkeypatch.setattr(pieces, "_PIECE", 7)


BAD_ROWS = [
    ("2,b,y", "expected 4 cells but found 3"),
    ("2,b,y,6,7", "expected 4 cells but found 5; quote any cell that holds ','"),
    ("2,d,y,6", UNKNOWN),
    ("2,,y,6", "station is missing"),
    ("2,b,,6", "content is missing"),
    ("2,b,..,6", "content '..' cannot be an id"),
    ("2,b,y,big", "size 'big' is not a number"),
    ("2,b,y,inf", "size 'inf' is not a number"),
    ("2,b,y,1_0", "size '1_0' is not a number"),
    ("2,b,y,99999999999999999999", "size '99999999999999999999' is not between -1e+18 and 1e+18"),
    ("soon,b,x,600", "time 'soon' is not a number"),
    (",b,y,6", "time is missing"),
    ('2,b,"y,6', "a quote is not closed where its cell ends"),
    ('2,b,"y"y,6', "a quote is not closed where its cell ends"),
]


@pytest.mark.parametrize(("row", "cause"), BAD_ROWS)
def test_a_bad_row_is_named_or_else_skipped_and_counted(write, row, cause):
    path, notes = write(f"{HEADER}1,a,x,5\n{row}\n3,c,z,7\n"), Heard()
    with pytest.raises(InvalidInputError) as error:
        requests(path, note=notes)
    assert str(error.value) == f"{path}, line 3: {cause} (--skip-bad-rows skips such rows)"
    assert requests(path, note=notes, skip_bad_rows=True) == GOOD
    assert notes == [f"skipped 1 bad row, the first at line 3: {cause}"]


def test_a_short_row_and_a_long_one_do_not_cancel_out(write):
    with pytest.raises(InvalidInputError, match="line 2: expected 2 cells but found 3"):
        requests(write("client,content\nh,x,h\ny\nh,z\nh,z\n"))


@pytest.mark.usefixtures("small_pieces")
def test_lines_are_counted_and_quotes_are_followed_across_pieces(write):
    text = (
        'time,station,content,size,remark\n1,a,x,5,"one\ntwo\nthree\nfour"\n\n2,d,y,6,\n3,c,z,7,\n4,e,y,6,\n'
    )
    notes = Heard()
    assert requests(write(text), note=notes, skip_bad_rows=True) == GOOD
    assert notes == [f"skipped 2 bad rows, the first at line 7: {UNKNOWN}"]


def test_skipping_never_ends_in_an_empty_result(write):
    with pytest.raises(InvalidInputError, match=r"line 2: station 'd' .* every other row is bad too"):
        requests(write(HEADER + "1,d,x,5\n2,d,x,5\n"), skip_bad_rows=True)


def test_an_id_may_begin_with_a_hash(write):
    assert requests(write("content,station\n#x,a\n#a remark\n")) == [("a", "#x", 1, 0)]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Timestamp,Cell ID,URL,Size (bytes)\n1,a,x,5\n3,c,z,7\n", {}),
        (
            "t,mast,clip,len\n1,a,x,5\n3,c,z,7\n",
            {"time": "t", "station": "Mast", "content": "clip", "size": 4},
        ),
        ("t,mast,clip,len\n1,a,x,5\n3,c,z,7\n", {"time": 1, "station": 2, "content": 3, "size": 4}),
        ("x 5 a 1\n  z \t7  c 3 \n", {"time": 4, "station": 3, "content": 1, "size": 2}),
        ("1,a,x,5\n3,c,z,7\n", {}),
        ("time,station,url,content,size\n1,a,x,q,5\n3,c,z,q,7\n", {"content": "url"}),
        ("time,station,content,size,count\n1,a,x,5,9\n3,c,z,7,9\n", {"count": ""}),
        ("time,station,content,size\n1,a,x,5\n3,c,z,7\n", {"lat": 9, "id": "meant for the site list"}),
    ],
)
def test_columns_are_found_by_usual_name_or_as_mapped(write, text, options):
    assert requests(write(text), columns=options) == GOOD


def test_with_positions_alone_the_first_line_is_reported_and_can_be_overruled(write):
    path, notes, columns = write("who,what\nh,x\n"), Heard(), {"client": 1, "content": 2}
    assert len(requests(path, columns=columns, note=notes)) == 2
    assert "took line 1 for a row (--header says otherwise)" in notes
    assert len(requests(path, columns=columns, header=True)) == 1


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("", {}, "the file is empty"),
        (HEADER, {}, "there are no requests"),
        ("time,station\n1,a\n", {}, "line 1: found no column for content, among 'time', 'station'"),
        ("1 2 300\n2 3 400\n", {}, "line 1: found no column names, and the rows do not settle"),
        ("a,x,5\nb,y,6\n", {}, "line 1: found no column"),
        (HEADER + "1,a,x,5\n", {"size": "len"}, "line 1: there is no column 'len' for size"),
        (HEADER + "1,a,x,5\n", {"size": 5}, "line 1: there is no column 5 for size"),
        ("station,url,URL\na,x,y\n", {}, "line 1: columns 2 and 3 are both called 'url'"),
        ('[{"station": "a", "content": "x"}]', {}, "this is a JSON array"),
        ('{\n"station": "a",\n"content": "x"\n}', {}, "this JSON is spread over lines"),
        ("x" * (3 << 20), {}, "line 1: a line may have at most 1,048,576 characters"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_that_cannot_be_laid_out_says_why(write, text, options, cause):
    with pytest.raises(InvalidInputError) as error:
        requests(write(text), columns=options)
    assert cause in str(error.value)


def sizes(write, delimiter, cells, **options):
    rows = "".join(f'a{delimiter}x{at}{delimiter}"{cell}"\n' for at, cell in enumerate(cells))
    return [row[2] for row in requests(write(f"station{delimiter}content{delimiter}size\n{rows}"), **options)]


@pytest.mark.parametrize(
    ("delimiter", "cells", "decimal", "expected"),
    [
        (",", ["1.234"], None, [1.234]),
        (";", ["1,234"], None, [1.234]),
        (";", ["1.234", "2,5"], None, [1234, 2.5]),
        (";", ["1.234", "2.5"], None, [1.234, 2.5]),
        (",", ["1,234", "1,234,567"], None, [1234, 1234567]),
        ("\t", ["1.234", "1.234.567"], None, [1234, 1234567]),
        (";", ["1 234,5", "1\u202f234", "1'234.5", "1,5E+3"], None, [1234.5, 1234, 1234.5, 1500]),
        (",", ["1.234"], ",", [1234]),
        (";", ["1,234"], ".", [1234]),
    ],
)
def test_the_decimal_mark_comes_from_the_other_numbers_or_the_delimiter(
    write, delimiter, cells, decimal, expected
):
    assert sizes(write, delimiter, cells, decimal=decimal) == expected


@pytest.mark.parametrize(("delimiter", "cell"), [(";", "1.234"), (",", "1,234"), ("\t", "1,234")])
def test_an_ambiguous_number_is_neither_guessed_nor_skipped(write, delimiter, cell):
    with pytest.raises(
        InvalidInputError, match=rf"line 3: size '{cell}' may be 1234 or 1.234; give --decimal"
    ):
        sizes(write, delimiter, ["7", cell], skip_bad_rows=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": {"colour": 1}}, "role must be one of"),
        ({"columns": {"size": 0}}, "positions count from 1"),
        ({"delimiter": "ab"}, "one character"),
        ({"decimal": ";"}, "decimal mark"),
        ({"encoding": "base64"}, "unknown encoding"),
    ],
)
def test_a_wrong_option_is_refused(options, cause):
    with pytest.raises(InvalidInputError, match=cause):
        TableOptions(**options)


def test_json_lines_keep_numbers_as_written(write):
    rows = ["7", '"007"', "7.0", "123456789012345678901234567890", '" x "']
    text = "".join(f'{{"cell_id": "a", "url": {row}, "bytes": null, "tags": [1]}}\n' for row in rows)
    assert [row[1] for row in requests(write(text))] == [row.strip('"') for row in rows]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"station": "a"', "not valid JSON"),
        ('{"station": "a"}', "content is missing"),
        ('{"station": "a", "content": ["x"]}', "content must be valid text or a number"),
        ('{"station": "a", "content": "\\ud800"}', "content must be valid text or a number"),
        ('{"station": "a", "content": "x"} {}', "each line must be one JSON object"),
        ("[" * 100_000, "the JSON is nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_json_line_is_named(write, line, cause):
    with pytest.raises(InvalidInputError, match=f"line 2: {cause}"):
        requests(write(f'{{"station": "a", "content": "x"}}\n{line}\n'))


@pytest.mark.usefixtures("small_pieces")
def test_a_json_field_that_comes_late_is_not_lost(write):
    path = write('{"station": "a", "content": "x"}\n' * 3 + '{"station": "a", "content": "x", "bytes": 9}\n')
    with pytest.raises(InvalidInputError, match=r"line 4: 'bytes' occurs here .* --column size=bytes"):
        requests(path)
    assert requests(path, columns={"size": "bytes"})[0] == ("a", "x", 9, 0)


def test_the_manual_lists_the_usual_names(request):
    manual = (request.config.rootpath / "docs" / "files.md").read_text(encoding="utf-8")
    for role, names in USUAL_NAMES.items():
        assert f"| `{role}` | {', '.join(names)} |" in manual
