"""The offline optimum: the cheapest plan for a demand that is known in full, with its proof."""

from mme.offline.comparison import Comparison, compare, solve_document
from mme.offline.documents import ComparisonDocument, SolveBody, SolveDocument, SolveOptions
from mme.offline.facilities import FacilitySolution, solve_matrix
from mme.offline.optimum import Solution, non_collaborative, solve
from mme.offline.plan import Plan
from mme.offline.pool.workers import CancelledError, WorkerError, Workers

__all__ = [
    "CancelledError",
    "Comparison",
    "ComparisonDocument",
    "FacilitySolution",
    "Plan",
    "Solution",
    "SolveBody",
    "SolveDocument",
    "SolveOptions",
    "WorkerError",
    "Workers",
    "compare",
    "non_collaborative",
    "solve",
    "solve_document",
    "solve_matrix",
]
