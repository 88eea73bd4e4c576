"""One content's plain ILP as an MPS or LP file, for another solver."""

import shutil
import tempfile
from pathlib import Path
from typing import Final

import highspy
import numpy as np
from numpy.typing import ArrayLike

from mme.errors import InvalidInputError, LimitError, MmeError, NotFoundError
from mme.model import FAR, CostMatrix, Demand
from mme.offline.capacity.problem import Space
from mme.offline.content_prices import ContentPrices
from mme.offline.search.ilp import Ilp
from mme.offline.search.problems import Problem, matrix_problems

_INFINITE_TO_SOLVERS: Final = 1e20


def export_content(path: Path, costs: CostMatrix, demand: Demand, content: str) -> None:
    """Write one content's model to an .mps or .lp file. Stations are numbered from 1, in the network's order.

    Raises `NotFoundError` if nobody asked for the content, `InvalidInputError` if capacities can bind, and
    `LimitError` if a cost is too large.
    """
    if content not in demand.contents:
        raise NotFoundError(f"the demand has no request for the content {content!r}")
    if Space.if_limited(ContentPrices(costs, demand.terms)):
        raise InvalidInputError(
            "capacities tie the contents together, so one content has no model of its own"
        )
    number = demand.contents.index(content)
    tariff = ContentPrices(costs, [demand.terms[number]])
    everywhere = np.arange(costs.origin)
    rows = slice(demand.start[number], demand.start[number + 1])
    station, scale = demand.station[rows], tariff.sizes[0] * tariff.rates[0]
    distance = np.where(costs.distance == FAR, np.inf, costs.distance * scale)
    count = demand.count[rows].astype(float)
    opening = tariff.sizes[0] * tariff.price(np.zeros_like(everywhere), everywhere)
    _write(path, Problem(opening, distance[:, :-1], station, count, distance[station, -1] * count))


def export_matrix(path: Path, opening: ArrayLike, serving: ArrayLike) -> None:
    """Write the model that `solve_matrix` solves. Facilities and clients are numbered from 1."""
    _write(path, matrix_problems(opening, serving)[0])


def _write(path: Path, problem: Problem) -> None:
    suffix = path.suffix.lower()
    if suffix not in (".mps", ".lp"):
        raise InvalidInputError(f"{path}: the model's name must end in .mps or .lp")
    ilp = Ilp.plain(problem)
    objective = ilp.objective()
    if (largest := objective[np.isfinite(objective)].max()) >= _INFINITE_TO_SOLVERS:
        raise LimitError(f"the model has a cost of {largest:g}, and solvers read 1e20 or more as infinite")
    highs = ilp.load(objective)
    clients = (problem.station + 1).tolist()
    arcs = [f"{clients[j]}_{i + 1}" for j, i in zip(ilp.client.tolist(), ilp.facility.tolist(), strict=True)]
    model = highs.getLp()
    model.col_names_ = [
        *(f"y_{i + 1}" for i in range(len(ilp.opening))),
        *(f"x_{arc}" for arc in arcs),
        *(f"x_{client}_origin" for client in clients),
    ]
    model.row_names_ = [*(f"serve_{client}" for client in clients), *(f"hold_{arc}" for arc in arcs)]
    highs.passModel(model)
    # HiGHS does not say why it cannot write a file, and Python does.
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "model" + suffix)
        if highs.writeModel(str(draft)) == highspy.HighsStatus.kError:
            raise MmeError(f"HiGHS could not write the model in {folder}")
        shutil.copyfile(draft, path)
