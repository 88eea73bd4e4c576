"""`mme solve`: the offline optimum of a file, with no server."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal

import typer

from mme.cli.files import FileFlags
from mme.cli.groups import with_groups
from mme.cli.limits import MAX_STATIONS, MaxStations, check_stations
from mme.cli.progress import show_progress
from mme.cli.terminal import JsonFlag, print_json
from mme.errors import InvalidInputError

if TYPE_CHECKING:
    from mme.formats.ufl import UflInstance
    from mme.model import CostMatrix, Demand
    from mme.offline.pool.solver_run import Options

    _Problem = tuple[CostMatrix, Demand] | UflInstance

_FILE: Final = (
    "A `/v1/solve` body or a UflLib file; with `--topology`, traces or demand tables. `-` is stdin."
)
_VERDICTS: Final = {
    "optimal": "proven",
    "within_gap": "within the gap",
    "time_limit": "time limit reached",
    "stalled": "the search can get no closer",
}


@with_groups
def solve(
    paths: Annotated[list[Path], typer.Argument(help=_FILE, metavar="FILE")],
    *,
    topology: Annotated[
        Path | None, typer.Option(help="The network of a demand table.", metavar="FILE")
    ] = None,
    time_limit: Annotated[float | None, typer.Option(help="A hard deadline, in seconds.")] = None,
    gap: Annotated[
        float | None,
        typer.Option(help="Stop at (1 + gap) times the lower bound. Default: 0, or 0.01 with capacities."),
    ] = None,
    method: Annotated[Literal["auto", "ilp"] | None, typer.Option(help="`ilp` is the plain model.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Processes. Default: one per core.")] = None,
    export: Annotated[Path | None, typer.Option(help="Do not solve: write this .mps or .lp file.")] = None,
    content: Annotated[str | None, typer.Option(help="The content to export.")] = None,
    max_stations: MaxStations = MAX_STATIONS,
    as_json: JsonFlag = False,
    files: FileFlags,
) -> None:
    """Find the offline optimum of a network and its demand, or of a facility location instance.

    Example: `mme solve demand.csv --topology sites.csv --time-limit 60`

    Ctrl-C ends the search and prints the best plan so far.
    """
    from mme.formats.ufl import UflInstance
    from mme.model import CostMatrix
    from mme.offline import Workers, solve_document, solve_matrix

    if content is not None and export is None:
        raise InvalidInputError("--content names the content for --export, which is missing")
    problem: _Problem
    options: dict[str, Any]
    files.check(topology, paths if topology else ())
    if topology:
        network = files.read_network(topology, paths)
        check_stations(len(network.stations), max_stations)
        costs = CostMatrix(network)
        problem, options = (costs, files.read_demand(topology, paths, costs.stations)), {}
    elif len(paths) > 1:
        raise InvalidInputError("several files are parts of one trace, which needs --topology")
    else:
        problem, options = _read(paths[0], max_stations)
    if export is not None:
        _export(problem, export, content)
        print_json({"exported": str(export)}) if as_json else typer.echo(f"wrote {export}")
        return

    given = {"time_limit": time_limit, "gap": gap, "method": method}
    options |= {name: value for name, value in given.items() if value is not None}
    document: Mapping[str, Any]
    with Workers(workers) as pool, _watched() as watch:
        options |= {"workers": pool, **watch}
        if not isinstance(problem, UflInstance):
            document = solve_document(problem[0], problem[1], **options)
        else:
            solution = solve_matrix(problem.opening, problem.serving, **options)
            document = {"requests": solution.charges.requests, "offline": solution.as_json("1")}
    print_json(document) if as_json else typer.echo(_summary(document))


def _read(file: Path, max_stations: int) -> "tuple[_Problem, dict[str, Any]]":
    """The problem, and the options that its file gives."""
    from pydantic import ValidationError

    from mme.formats.text import file_name, open_text, read_whole
    from mme.formats.ufl import parse_ufl
    from mme.model.values import explain
    from mme.offline import SolveBody

    with open_text(file) as stream:
        text = read_whole(stream, file_name(file))
    head = text.lstrip()[:20]
    if head[:1].isdigit() or head.upper().startswith("FILE"):
        return parse_ufl(text, file_name(file)), {}
    if not head.startswith("{"):
        found = f"begins with {head!r}" if head else "is empty"
        raise InvalidInputError(
            f"{file_name(file)} {found}, so it is neither a JSON object nor a UflLib file; "
            "a demand table needs --topology"
        )
    try:
        body = SolveBody.model_validate_json(text)
    except ValidationError as error:
        raise InvalidInputError(f"{file_name(file)}: {explain(error)}") from None
    check_stations(len(body.network.stations), max_stations)
    return body.build(), body.arguments()


def _export(problem: "_Problem", path: Path, content: str | None) -> None:
    from mme.formats.ufl import UflInstance
    from mme.offline.export import export_content, export_matrix

    if isinstance(problem, UflInstance):
        export_matrix(path, problem.opening, problem.serving)
        return
    costs, demand = problem
    if content is None and len(demand.contents) != 1:
        raise InvalidInputError(f"the demand has {len(demand.contents)} contents: name one with --content")
    export_content(path, costs, demand, demand.contents[0] if content is None else content)


@contextmanager
def _watched() -> "Iterator[Options]":
    """The arguments with which a search shows its bounds, and ends on Ctrl-C."""
    with show_progress() as display, display.searching() as stop:
        reports = itertools.count()

        def on_bounds(lower: float, upper: float) -> None:
            # The first report comes before the workers have started, and the second after that. So a quick
            # search leaves no line in a log, however long its kernels take to compile.
            if next(reports) < 2:
                display.postpone()
            if lower > 0:
                display.remark(f"optimum {lower:,.7g} to {upper:,.7g}, gap {upper / lower - 1:.2%}")

        display("Solving", 0, 0)
        yield {"on_bounds": on_bounds, "stop": stop}


def _summary(document: Mapping[str, Any]) -> str:
    offline = document["offline"]
    rows = {
        "Requests": f"{document['requests']:,}",
        "Contents": f"{len(offline['contents']):,}",
        "Copies": f"{sum(len(content['holders']) for content in offline['contents']):,}",
        "Total": f"{offline['total']:,.15g} ({_VERDICTS[offline['status']]})",
        "  caching": f"{offline['caching']:,.15g}",
        "  attrition": f"{offline['attrition']:,.15g}",
        "Lower bound": f"{offline['lower_bound']:,.15g}",
    }
    if alone := document.get("non_collaborative"):
        rows["Non-collaborative"] = f"{alone['total']:,.15g}"
        if alone["status"] != "optimal":
            rows["Non-collaborative"] += f" ({_VERDICTS[alone['status']]})"
    return "\n".join(f"{label:<19}{value}" for label, value in rows.items())
