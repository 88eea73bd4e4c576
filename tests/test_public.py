"""Whatever is public is a promise, so a name joins or leaves this list only on purpose."""

import importlib
import re
from pathlib import Path

import pytest

import mme_loadgen

ROOT = Path(__file__).parents[1]
PUBLIC = {
    "mme": "Content Engine Link MmeError Network Station compare read_topology read_trace solve",
    "mme.model": """DEFAULT_TERMS FAR ORIGIN Charges Content CostMatrix Demand DemandRows Link Network Station
        Terms""",
    "mme.online": "Answers ClosedPeriod ContentTable Engine Miss Orders Policy Shortage",
    "mme.offline": """CancelledError Comparison ComparisonDocument FacilitySolution Plan Solution SolveBody
        SolveDocument SolveOptions WorkerError Workers compare non_collaborative solve solve_document
        solve_matrix""",
    "mme.formats": """TableOptions TopologyOptions Trace TraceOptions read_copies read_demand read_topology
        read_trace read_ufl""",
    "mme_client": """ApiError ArgumentError AsyncClient AuthError Client ClientError ConflictError
        InvalidInputError JobError LimitError NotFoundError PreconditionError ReplyError Retry
        UnavailableError UnreachableError documents""",
    "mme_loadgen.adversary": "adversary_network adversary_trace",
    "mme_loadgen.replay": "Pace Replay Target replay",
    "mme_loadgen.simulation": "Result simulate",
    "mme_loadgen.standings": "Standing Standings compare_policies",
    "mme_loadgen.workloads": "Scenario random_network with_capacity with_period zipf_trace",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == sorted(PUBLIC[name].split())
    assert all(hasattr(module, each) for each in module.__all__)


def test_the_sdk_and_the_load_generator_promise_nothing_else():
    declaring = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts[1:]).removesuffix(".__init__")
        for folder in ("clients", "loadgen")
        for path in (ROOT / folder).rglob("*.py")
        if re.search(r"^__all__", path.read_text("utf-8"), re.MULTILINE)
    }
    assert declaring == {name for name in PUBLIC if name.startswith("mme_")}
    named = {f"mme_loadgen.{name}" for name in re.findall(r"`([a-z]+)`", mme_loadgen.__doc__)}
    assert named == declaring - {"mme_client"}


def test_the_manual_imports_only_what_is_public():
    manual = "".join(page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    imports = re.findall(r"^from (mme(?!\.errors)\S*) import (.+)", manual, re.MULTILINE)
    assert imports
    for module, names in imports:
        assert set(names.split(", ")) <= set(PUBLIC[module].split())
