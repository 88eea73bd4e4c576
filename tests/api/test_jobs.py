import httpx
import numpy as np
import pytest

from tests.api.test_decisions import BATCH
from tests.waiting import wait_until


@pytest.fixture(scope="module")
def slow():
    """Minutes of work for the plain ILP."""
    random, count = np.random.default_rng(0), 80
    ids = [str(n) for n in range(count)]
    network = {
        "stations": [{"id": k, "caching_cost": random.uniform(100, 300), "origin_cost": 50} for k in ids],
        "links": [
            {"source": a, "target": b, "cost": random.uniform(5, 9)} for a in ids for b in ids if a < b
        ],
    }
    demand = {
        "station": ids * 200,
        "content": [str(n // count) for n in range(200 * count)],
        "count": random.integers(5, 15, 200 * count).tolist(),
    }
    return {"network": network, "demand": demand, "method": "ilp"}


def test_solve_lists_holders_and_sources(http, example):
    demand = {"station": ["a", "b", "c"], "content": ["x"] * 3, "count": [2, 1, 7]}
    body = {"network": example.model_dump(), "demand": demand, "contents": [{"id": "x", "size": 2}]}
    started = http.post("/v1/solve", json=body)
    assert (started.status_code, started.headers["Location"]) == (202, f"/v1/jobs/{started.json()['id']}")
    job = http.get(started.headers["Location"], params={"wait": 60}).json()
    assert (job["status"], job["progress"], job["result"]["non_collaborative"]["total"]) == ("done", 1, 56)
    plan = {"id": "x", "holders": ["c"], "sources": dict.fromkeys("abc", "c"), "total": 36}
    assert job["result"]["offline"]["contents"] == [plan]
    assert http.delete(started.headers["Location"]).json() == job

    body["demand"]["station"][1] = "z"
    assert "station[1]: unknown station 'z'" in http.post("/v1/solve", json=body).json()["detail"]
    assert http.get("/v1/jobs/nothing").status_code == 404


def test_an_empty_network_has_no_ratio(http, net):
    result = http.post(f"{net}/compare?wait=60", json={"plans": False}).json()["result"]
    assert (result["requests"], result["ratio"], result["ratio_bounds"]) == (0, None, [None, None])
    assert "contents" not in result["offline"]


def test_a_deadline_of_zero_gives_a_plan_and_a_bound(http, slow):
    offline = http.post("/v1/solve?wait=60", json=slow | {"time_limit": 0}).json()["result"]["offline"]
    assert (offline["status"], len(offline["contents"])) == ("time_limit", 200)
    assert offline["lower_bound"] < offline["total"]


def test_a_job_that_is_stopped_gives_its_best_result_so_far(http, slow):
    job = http.post("/v1/solve", json=slow).headers["Location"]
    lower, upper = wait_until(lambda: http.get(job).json()["optimum_bounds"])
    http.post(f"{job}/stop")
    offline = http.get(job, params={"wait": 60}).json()["result"]["offline"]
    assert offline["status"] == "time_limit"
    assert lower * 0.999 <= offline["lower_bound"] < offline["total"] <= upper * 1.001


def test_jobs_queue_are_cancelled_and_say_when_they_were_cut_off(serve, slow, example):
    controller = serve("--max-jobs", "3", "--workers", "1")
    with httpx.Client(base_url=controller.url, timeout=60) as http:
        first, second, third = (http.post("/v1/solve", json=slow).headers["Location"] for _ in range(3))
        full = http.post("/v1/solve", json=slow)
        assert (full.status_code, full.headers["Retry-After"], "--max-jobs" in full.text) == (429, "1", True)
        assert [http.get(job).json()["status"] for job in (first, second)] == ["running", "queued"]

        http.put("/v1/networks/n", json=example.model_dump())
        assert http.post("/v1/networks/n/requests/batch", json=BATCH).json()["cache_at"][2] == "b"
        assert [http.delete(job).json()["status"] for job in (second, first)] == ["cancelled"] * 2
        wait_until(lambda: http.get(third).json()["status"] == "running")
    controller.kill()
    with httpx.Client(base_url=serve().url) as http:
        assert http.get(first).json()["status"] == "cancelled"
        cut_off = http.get(third).json()
        assert (cut_off["status"], "cut off by a restart" in cut_off["error"]) == ("failed", True)
