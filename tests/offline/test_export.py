import highspy
import pytest
from hypothesis import given, settings

from mme.errors import InvalidInputError, LimitError, NotFoundError
from mme.model import Content
from mme.offline import solve
from mme.offline.export import export_content, export_matrix
from tests.offline.brute_force import build
from tests.strategies import workloads


def solved(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.readModel(str(path))
    highs.run()
    values = zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True)
    return highs.getInfo().objective_function_value, {name for name, value in values if value > 0.5}


@settings(max_examples=20)
@given(workloads())
def test_the_model_has_the_contents_optimum(tmp_path, workload):
    network, contents, requests = workload
    costs, demand = build(network, requests, contents)
    for part in solve(costs, demand).plan:
        for name in ("model.mps", "model.lp"):
            export_content(tmp_path / name, costs, demand, part["id"])
            assert solved(tmp_path / name)[0] == pytest.approx(part["total"])


def test_names_count_from_one(tmp_path):
    export_matrix(tmp_path / "m.MPS", [1, 9], [[1, 2], [0, 0]])
    assert solved(tmp_path / "m.MPS") == (4, {"y_1", "x_1_1", "x_2_1"})


def test_what_cannot_be_written(tmp_path, example):
    costs, demand = build(example, {("a", "x"): 100, ("a", "y"): 1}, [Content(id="x", size=1e18)])
    with pytest.raises(LimitError, match="1e20"):
        export_content(tmp_path / "m.lp", costs, demand, "x")
    with pytest.raises(NotFoundError, match="'z'"):
        export_content(tmp_path / "m.lp", costs, demand, "z")
    with pytest.raises(InvalidInputError, match=r"\.mps or \.lp"):
        export_content(tmp_path / "m.txt", costs, demand, "y")
    assert not list(tmp_path.iterdir())


def test_one_content_has_no_model_under_capacities(example, tmp_path):
    full = example.model_copy(
        update={"stations": [s.model_copy(update={"capacity": 1}) for s in example.stations]}
    )
    with pytest.raises(InvalidInputError, match="capacities tie the contents together"):
        export_content(tmp_path / "x.lp", *build(full, [("a", "x"), ("a", "y")]), "x")
