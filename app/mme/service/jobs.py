"""Solves and comparisons, run one at a time on every core, and remembered in the store.

Only the replica that runs a job writes it. Others leave a request to cancel or stop it, and read a job
whose lease has run out as cut off.
"""

import asyncio
import contextlib
import logging
import secrets
import threading
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, Final, Literal

import orjson
import zstandard

from mme.errors import BusyError, MmeError, NotFoundError, UnavailableError
from mme.offline import CancelledError, Workers
from mme.service.context import Context
from mme.service.storage.log_names import JOBS
from mme.store import Memos

Status = Literal["queued", "running", "done", "failed", "cancelled"]
#: Takes the `workers`, `progress`, `on_bounds`, `stop` and `cancel` of `mme.offline.solve`, and returns the
#: result document.
Work = Callable[..., Any]
JobDocument = dict[str, Any]

UNFINISHED: Final = ("queued", "running")
_LEASE_SECONDS: Final = 10
_POLL_SECONDS: Final = 0.1
_CUT_OFF: Final = "the job was cut off by a restart of the controller; submit it again"

_log = logging.getLogger(__name__)


@dataclass
class _UnfinishedJob:
    id: str
    on_result: Callable[[Any], Awaitable[None]] | None
    status: Status = "queued"
    progress: float = 0
    optimum_bounds: list[float] | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    cancel: threading.Event = field(default_factory=threading.Event)
    released: asyncio.Event = field(default_factory=asyncio.Event)
    """Set when there is no more point in waiting for it."""
    task: "asyncio.Task[None] | None" = None

    def document(self) -> JobDocument:
        return {
            "id": self.id,
            "status": self.status,
            "progress": self.progress,
            "optimum_bounds": self.optimum_bounds,
            "result": None,
            "error": None,
        }


class Jobs:
    """The queue of this process's jobs, and a view of those of other replicas."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._workers = Workers(context.settings.workers)
        self._jobs: dict[str, _UnfinishedJob] = {}
        self._turn = asyncio.Lock()
        context.metrics.jobs.set_function(lambda: len(self._jobs))

    async def submit(
        self,
        prepare: Callable[[], Awaitable[Work]],
        memory: int = 0,
        *,
        alone_always_fits: bool = False,
        on_result: Callable[[Any], Awaitable[None]] | None = None,
    ) -> str:
        """Queue the work that `prepare` returns, and return the job's id. Raises `BusyError` if that is full.

        `prepare` runs at once, so that what it refuses is the call's error and not the job's. `memory` is
        reserved until the job ends. If it does not fit, that is a `LimitError`, unless `alone_always_fits`
        and there is no other job. `on_result` is awaited before the job is reported as done.
        """
        if len(self._jobs) >= self._context.settings.max_jobs:
            raise BusyError(f"queued jobs are at {self._context.settings.describe('max_jobs')}")
        job = _UnfinishedJob(secrets.token_hex(12), on_result)
        checked = bool(self._jobs) or not alone_always_fits
        with contextlib.ExitStack() as held:
            self._jobs[job.id] = job
            held.callback(job.released.set)
            held.callback(self._jobs.pop, job.id)
            held.enter_context(self._context.reserve(memory, "network: this job", checked=checked))
            work = await prepare()
            await self._renew(job)
            job.task = asyncio.create_task(self._run(job, work, held.pop_all()))
        return job.id

    async def read(self, job_id: str, wait: float = 0) -> JobDocument:
        """A job, after waiting up to `wait` seconds for it to end. Raises `NotFoundError`."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + wait
        while True:
            document, seconds = await self._read(job_id), deadline - loop.time()
            if document["status"] not in UNFINISHED or seconds <= 0 or self._context.stopping:
                return document
            with self._context.long_poll(), contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    job = self._jobs.get(job_id)
                    await (job.released.wait() if job else asyncio.sleep(_POLL_SECONDS))

    async def cancel(self, job_id: str) -> JobDocument:
        """Cancel a job, on whichever replica it runs, and return it. Raises `NotFoundError`."""
        return await self._end(job_id, "cancel")

    async def finish_now(self, job_id: str) -> JobDocument:
        """Have a job end with the best result that it has, and return it. Raises `NotFoundError`."""
        return await self._end(job_id, "stop")

    async def upkeep(self) -> None:
        """Tell other replicas how the jobs here are doing, and hear their requests to end one."""
        for job in list(self._jobs.values()) if self._context.store.shared else ():
            if job.task and not job.cancel.is_set():
                await self._renew(job)
                requests = await self._context.leases.get_memos(JOBS, [f"{job.id}/cancel", f"{job.id}/stop"])
                if f"{job.id}/cancel" in requests:
                    self._cancel(job)
                elif requests:
                    job.stop.set()

    def stop(self) -> None:
        """Cancel every job of this process."""
        for job in self._jobs.values():
            self._cancel(job)

    async def close(self) -> None:
        """Cancel every job, wait until that is recorded, and end the solver's processes."""
        self.stop()
        await asyncio.gather(*(job.task for job in self._jobs.values() if job.task))
        await asyncio.to_thread(self._workers.close)

    async def _end(self, job_id: str, how: Literal["cancel", "stop"]) -> JobDocument:
        job = self._jobs.get(job_id)
        if job and how == "cancel":
            self._cancel(job)
        elif job:
            job.stop.set()
        elif (await self._read(job_id))["status"] in UNFINISHED:
            await self._context.leases.put_memos(JOBS, Memos({f"{job_id}/{how}": b""}, _LEASE_SECONDS))
        return await self.read(job_id, _LEASE_SECONDS)

    def _cancel(self, job: _UnfinishedJob) -> None:
        if job.task and job.status == "queued" and not job.cancel.is_set():
            # Only once the task has started, or it would end without writing the job's end.
            asyncio.get_running_loop().call_soon(
                lambda: job.status == "queued" and job.task and job.task.cancel()
            )
        job.cancel.set()

    async def _run(self, job: _UnfinishedJob, work: Work, held: contextlib.ExitStack) -> None:
        def progress(done: int, total: int) -> None:
            job.progress = done / total if total else 0

        def on_bounds(lower: float, upper: float) -> None:
            job.optimum_bounds = [lower, upper]

        def run() -> tuple[object, bytes]:
            document = work(
                workers=self._workers,
                progress=progress,
                on_bounds=on_bounds,
                stop=job.stop,
                cancel=job.cancel,
            )
            return document, zstandard.compress(orjson.dumps(document), 1)

        with held:
            end: JobDocument = {"status": "done", "progress": 1}
            result = b""
            try:
                async with self._turn:
                    job.status = "running"
                    if self._context.store.shared:
                        with contextlib.suppress(UnavailableError):  # upkeep says it again
                            await self._renew(job)
                    document, result = await asyncio.to_thread(run)
                if job.on_result:
                    with contextlib.suppress(MmeError):  # the result is good all the same
                        await job.on_result(document)
            except (CancelledError, asyncio.CancelledError):
                end = (
                    {"status": "failed", "error": _CUT_OFF}
                    if self._context.stopping
                    else {"status": "cancelled"}
                )
            except MmeError as error:
                end = {"status": "failed", "error": str(error)}
            except Exception:
                _log.exception("a job failed", extra={"job": job.id})
                end = {"status": "failed", "error": "an internal error; the controller's log has it"}
            await self._finish(job, job.document() | end, result)

    async def _finish(self, job: _UnfinishedJob, document: JobDocument, result: bytes) -> None:
        """A job is reported as finished only once that is durable."""
        job.cancel.set()  # no more renewals
        # Under keys of its own, because a renewal that timed out may yet reach the store.
        end = {f"{job.id}/end": orjson.dumps(document), f"{job.id}/result": result}
        while True:
            try:
                await self._context.store.put_memos(JOBS, Memos(end, self._context.settings.job_ttl))
                break
            except UnavailableError:
                if self._context.stopping:
                    break
                await asyncio.sleep(1)
        self._context.metrics.jobs_ended.labels(document["status"]).inc()
        _log.info("job ended", extra={"job": job.id, "status": document["status"]})

    async def _renew(self, job: _UnfinishedJob) -> None:
        await self._context.leases.put_memos(JOBS, Memos({f"{job.id}/lease": b""}, _LEASE_SECONDS))
        memos = Memos({job.id: orjson.dumps(job.document())}, self._context.settings.job_ttl)
        await self._context.store.put_memos(JOBS, memos)

    async def _read(self, job_id: str) -> JobDocument:
        if job := self._jobs.get(job_id):
            return job.document()
        # The lease first: a job that ends between the two reads is then seen to have ended.
        leased = await self._context.leases.get_memos(JOBS, [f"{job_id}/lease"])
        stored = await self._context.store.get_memos(JOBS, [job_id, f"{job_id}/end", f"{job_id}/result"])
        text = stored.get(f"{job_id}/end") or stored.get(job_id)
        if not text or not job_id.isalnum():
            raise NotFoundError(f"unknown job {job_id!r}")
        document: JobDocument = {"optimum_bounds": None} | orjson.loads(text)  # format 1 has no bounds
        if document["status"] in UNFINISHED and not leased:
            document |= {"status": "failed", "error": _CUT_OFF}
        if result := stored.get(f"{job_id}/result"):
            document["result"] = orjson.Fragment(await asyncio.to_thread(zstandard.decompress, result))
        return document
