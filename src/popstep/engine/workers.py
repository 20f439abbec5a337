"""Blocks of members, run on threads or on a Dask cluster."""

import asyncio
import logging
import pickle
import pkgutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from popstep import _version
from popstep._errors import InputError
from popstep._threads import available_cores
from popstep.engine.kernel.layout import Outputs
from popstep.engine.outputs import named_outputs
from popstep.engine.plan import Plan
from popstep.model import Model

if TYPE_CHECKING:
    from distributed import Client
    from distributed import Future as Task

Pending = TypeVar("Pending", Future[Outputs], "Task")

_CONNECT_SECONDS = 10
_NO_WORKERS_SECONDS = 60
_LOOK_SECONDS = 5


@dataclass(frozen=True)
class BlockTask:
    """What to do with each block. With no years, only find when its members converge."""

    steps: int
    years: int
    population: bool
    by_age: bool = False
    """Whether to keep the flows by age, if the model asks for them."""


BlockCheck = Callable[[Model, int, range, Mapping[str, tuple[tuple[str, ...], np.ndarray]]], object]
"""Of the model, the steps, a block and its named outputs. It must pickle, and so must what it finds."""


def run_block(
    plan: Plan,
    task: BlockTask,
    block: range,
    into: Outputs | None = None,
    stop: np.ndarray | None = None,
    threads: int = 1,
) -> Outputs:
    """One block's results: in their place in `into`, or else in arrays of their own."""
    out = into or plan.outputs(len(block), task.years, task.population, task.by_age)
    stop = np.zeros(1, np.int8) if stop is None else stop
    plan.run(block, task.steps, out, block.start if into else 0, stop, threads)
    return out


def _as_finished(
    submit: Callable[[range], Pending],
    first_done: Callable[[list[Pending]], Iterable[Pending]],
    blocks: Iterable[range],
    at_once: int,
) -> Iterator[tuple[range, Any]]:
    """Keep `at_once` blocks under way and no more, so that finished ones cannot pile up in memory."""
    waiting, running = iter(blocks), dict[Pending, range]()
    try:
        while True:
            running |= {submit(block): block for block in islice(waiting, at_once - len(running))}
            if not running:
                return
            future = next(iter(first_done(list(running))))
            yield running.pop(future), future.result()
            del future
    finally:
        for future in running:
            with suppress(Exception):  # Its scheduler may be gone.
                future.cancel()


@dataclass(frozen=True)
class Threads:
    """Serial kernels that release the GIL, under a pool that lives for one call: safe to nest and to fork."""

    plan: Plan
    size: int

    def run(
        self, task: BlockTask, blocks: list[range], into: Outputs | None
    ) -> Iterator[tuple[range, Outputs]]:
        """Threads that would have no block help to step the members of the others."""
        stop = np.zeros(1, np.int8)
        threads = min(self.plan.most_threads(), max(1, self.size // max(1, len(blocks))))
        pool, interrupted = ThreadPoolExecutor(self.size, "popstep"), False
        try:
            yield from _as_finished(
                lambda block: pool.submit(run_block, self.plan, task, block, into, stop, threads),
                _first_done,
                blocks,
                2 * self.size if into else self.size + 1,
            )
        except (KeyboardInterrupt, SystemExit):
            interrupted = True
            raise
        finally:
            stop[0] = 1
            # A kernel sees `stop` at once. The compiler does not, and is left to finish by itself.
            pool.shutdown(wait=not interrupted, cancel_futures=True)


def _first_done(futures: list[Future[Outputs]]) -> set[Future[Outputs]]:
    """Waits in short spells: on Windows, Ctrl-C does not end a wait."""
    while not (done := wait(futures, 0.1, FIRST_COMPLETED).done):
        pass
    return done


def _refuse_version(worker: str, theirs: object, ours: str) -> None:
    if theirs != ours:
        has = f"has popstep {theirs}" if isinstance(theirs, str) else f"cannot import popstep ({theirs})"
        raise InputError(
            f"scheduler: {worker} {has}, and this is version {ours}. Install the same on every machine."
        )


def _check_workers(client: "Client") -> None:
    """Asks through the standard library, which a worker has whatever its popstep."""
    versions = client.run(pkgutil.resolve_name, "popstep._version:__version__", on_error="return")
    for address, version in versions.items():
        if not isinstance(version, OSError):  # A worker that has just died runs nothing.
            _refuse_version(f"the worker at {address}", version, _version.__version__)


def _run_block_of(
    version: str, plan: Plan, task: BlockTask, block: range, check: BlockCheck | None = None
) -> tuple[Outputs, object]:
    """`run_block` on a worker, which may have joined after the others were checked."""
    _refuse_version("a worker", _version.__version__, version)
    out = run_block(plan, task, block)
    if check is None or not task.years:
        return out, None
    return out, check(plan.model, task.steps, block, named_outputs(plan, out, block.start))


def _wait_for_a_worker(client: "Client") -> None:
    deadline = time.monotonic() + _NO_WORKERS_SECONDS
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise InputError("scheduler: the cluster has had no workers for a minute.")
        time.sleep(0.1)


@contextmanager
def _explained(client: "Client") -> Iterator[None]:
    """Dask has many errors for a scheduler that is gone, so the scheduler itself is asked."""
    from distributed import KilledWorker

    try:
        yield
    except InputError:
        raise
    except (Exception, asyncio.CancelledError) as error:
        again = "A run to a file resumes from its finished blocks when it is started again."
        if not _answers(client):
            raise InputError(f"scheduler: the connection to the Dask scheduler was lost. {again}") from None
        _check_workers(client)
        if isinstance(error, KilledWorker):
            raise InputError(
                f"scheduler: each worker that took a block died, perhaps for lack of memory. {again}"
            ) from None
        if isinstance(error, CancelledError | asyncio.CancelledError):
            raise InputError(
                f"scheduler: the Dask scheduler was lost or restarted, or cancelled the work. {again}"
            ) from None
        raise


def _answers(client: "Client") -> bool:
    with suppress(Exception, asyncio.CancelledError):
        if client.status == "running":
            client.sync(client.scheduler.identity, callback_timeout=_CONNECT_SECONDS)
            return True
    return False


@dataclass(frozen=True)
class Cluster:
    """The same blocks on Dask workers. The plan is a task, so the cluster can remake it if a worker dies."""

    client: "Client"
    plan: Plan
    shared: "Task"
    """The plan on the cluster."""
    size: int
    check: BlockCheck | None = None
    findings: list[tuple[range, Any]] = field(default_factory=list)
    """What `check` found in each block, where it ran."""

    def run(
        self, task: BlockTask, blocks: list[range], into: Outputs | None
    ) -> Iterator[tuple[range, Outputs]]:
        def submit(block: range) -> "Task":
            call = _run_block_of, _version.__version__, self.shared, task, block, self.check
            return self.client.submit(*call, pure=False, retries=2)

        with _explained(self.client):
            for block, (out, found) in _as_finished(submit, self._poll, blocks, 2 * self.size):
                if found is not None:
                    self.findings.append((block, found))
                if into:
                    for whole, part in zip(self.plan.by_member(into), self.plan.by_member(out), strict=True):
                        whole[block.start : block.stop] = part
                yield block, out

    def _poll(self, futures: list["Task"]) -> list["Task"]:
        """The futures that are done. `distributed.wait` would use the default client, not theirs."""
        looked = time.monotonic()
        while not (done := [future for future in futures if future.done()]):
            time.sleep(0.002)
            if time.monotonic() > looked + _LOOK_SECONDS:
                _wait_for_a_worker(self.client)
                looked = time.monotonic()
        return done


@contextmanager
def pool_for(
    plan: Plan, workers: int | None, scheduler: "Client | str | None", check: BlockCheck | None = None
) -> Iterator[Threads | Cluster]:
    """Threads, or the cluster of a Dask client or at a scheduler's address."""
    if scheduler is None:
        yield Threads(plan, workers or available_cores())
        return
    try:
        import distributed
    except ImportError:
        raise InputError("scheduler: this needs Dask. Install popstep with its extra [dask].") from None
    if isinstance(scheduler, distributed.Client):
        client = scheduler
    else:
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"scheduler: no Dask scheduler answers at {scheduler} ({error}).") from None
    try:
        with _explained(client):
            _wait_for_a_worker(client)
            _check_workers(client)
            threads = sum(client.nthreads().values())
            shared = client.submit(pickle.loads, pickle.dumps(plan), pure=False)
        yield Cluster(client, plan, shared, workers or max(1, threads), check)
    finally:
        if client is not scheduler:
            _close(client)


def _close(client: "Client") -> None:
    """Without the traceback that Dask logs when it is stopped in calling a lost scheduler."""

    def worth_logging(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))

    log = logging.getLogger("distributed.client")
    log.addFilter(worth_logging)
    try:
        client.close()
    finally:
        log.removeFilter(worth_logging)
