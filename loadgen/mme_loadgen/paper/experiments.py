"""The settings of the paper's experiments, and running them on several cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass, replace
from typing import Final

from mme.offline import WorkerError
from mme_loadgen.paper.results import Results
from mme_loadgen.paper.trials import Estimates, Setting, Tree, Trial, run_trial
from mme_loadgen.scenario import REQUESTS_PER_STATION, Scenario
from mme_loadgen.stages import Progress, quiet

DEFAULT: Final = Scenario()
TREES: Final = tuple(map(Tree, range(2, 7)))

_REQUESTS_PER_USER: Final = 10


@dataclass(frozen=True)
class Sweep:
    """One parameter varies, and the others keep their defaults."""

    name: str
    label: str
    values: tuple[float, ...]
    scenario: Callable[[float], Scenario]
    estimates: tuple[Estimates, ...] = tuple(Estimates)
    """The kinds of estimates with which the paper repeats this sweep."""

    @property
    def scenarios(self) -> list[Scenario]:
        """One scenario for each value."""
        return [self.scenario(value) for value in self.values]


def _with_users(users: float) -> Scenario:
    each = int(users) * _REQUESTS_PER_USER
    return DEFAULT if each == REQUESTS_PER_STATION else replace(DEFAULT, requests=each * DEFAULT.stations)


STATIONS: Final = Sweep("stations", "Stations", (5, 10, 15, 20, 25, 30), lambda k: Scenario(stations=int(k)))
ZIPF: Final = Sweep("zipf", "Zipf exponent", (0.5, 0.7, 0.9, 1.1, 1.3, 1.5), lambda z: Scenario(zipf=z))
PRICES: Final = Sweep(
    "caching_cost", "Mean caching cost", (25, 50, 100, 200, 300, 400), lambda f: Scenario(caching_cost=f)
)
USERS: Final = Sweep("users", "Users per station", (5, 10, 20, 30, 40, 50), _with_users, (Estimates.EXACT,))

#: The sweeps that the paper shows side by side, and repeats with errors.
PANELS: Final = (STATIONS, ZIPF, PRICES)
SWEEPS: Final = (*PANELS, USERS)
SCENARIOS: Final = tuple(dict.fromkeys(scenario for sweep in SWEEPS for scenario in sweep.scenarios))
SETTINGS: Final[tuple[Setting, ...]] = (*SCENARIOS, *TREES)


def run_experiments(
    seeds: range, settings: Sequence[Setting] = SETTINGS, *, workers: int = 1, progress: Progress = quiet
) -> Results:
    """Every setting gets the same seeds. Trials share nothing, so `workers` changes no result."""
    tasks = [(setting, seed) for seed in seeds for setting in settings]
    trials: dict[Setting, list[Trial]] = {setting: [] for setting in settings}
    progress("Loading the kernels", 0, 0)
    for done, ((setting, _), trial) in enumerate(zip(tasks, _run(tasks, workers), strict=True), 1):
        trials[setting].append(trial)
        progress("Running experiments", done, len(tasks))
    return Results.of(seeds, trials)


def _run(tasks: Sequence[tuple[Setting, int]], workers: int) -> Iterator[Trial]:
    # The first trial compiles the kernels here, once, and the workers find them on disk.
    here = 1 if workers > 1 else len(tasks)
    yield from (run_trial(*task) for task in tasks[:here])
    if not tasks[here:]:
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        # Workers inherit the mask, so Ctrl-C is left to this process even while they load.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            trials = pool.map(run_trial, *zip(*tasks[here:], strict=True))
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        yield from trials
    except BrokenExecutor:
        raise WorkerError("a worker process died, which cut the experiments off") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """End when the parent does: a pool's workers would outlive one that is killed."""

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
