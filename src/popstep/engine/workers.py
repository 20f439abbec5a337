"""Blocks of members, run on threads or on a Dask cluster."""

import os
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from popstep._errors import InputError
from popstep.engine.layout import Outputs
from popstep.engine.plan import Plan

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Job:
    """What to do with each block. With no years, only scout for convergence."""

    steps: int
    years: int
    population: bool


def run_block(plan: Plan, job: Job, block: range, into: Outputs | None = None, stop: Any = None) -> Outputs:
    """One block's results: in their place in `into`, or else in arrays of their own."""
    out = into or plan.outputs(len(block), job.years, job.population)
    plan.run(
        block, job.steps, out, block.start if into else 0, np.zeros(1, np.int8) if stop is None else stop
    )
    return out


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _as_finished(
    submit: Callable[[range], Any], first_done: Callable[[Any], Any], blocks: Iterable[range], at_once: int
) -> Iterator[tuple[range, Outputs]]:
    """Keep `at_once` blocks under way and no more, so that finished ones cannot pile up in memory."""
    waiting, running = iter(blocks), {}  # type: ignore[var-annotated]
    try:
        while running := running | {
            submit(block): block for block in islice(waiting, at_once - len(running))
        }:
            future = next(iter(first_done(list(running))))
            yield running.pop(future), future.result()
            del future
    finally:
        for future in running:
            future.cancel()


@dataclass(frozen=True)
class Threads:
    """Serial kernels that release the GIL, under a pool that lives for one call: safe to nest and to fork."""

    plan: Plan
    size: int

    def run(self, job: Job, blocks: list[range], into: Outputs | None) -> Iterator[tuple[range, Outputs]]:
        stop = np.zeros(1, np.int8)
        with ThreadPoolExecutor(self.size, "popstep") as pool:
            try:
                yield from _as_finished(
                    lambda block: pool.submit(run_block, self.plan, job, block, into, stop),
                    lambda futures: wait(futures, return_when=FIRST_COMPLETED).done,
                    blocks,
                    2 * self.size if into else self.size + 1,
                )
            finally:
                stop[0] = 1


def _poll(futures: list[Any]) -> list[Any]:
    """The Dask futures that are done. `distributed.wait` would use the default client, not theirs."""
    while not (done := [future for future in futures if future.done()]):
        time.sleep(0.002)
    return done


@dataclass(frozen=True)
class Cluster:
    """The same blocks on Dask workers. The plan is a task, so the cluster can remake it if a worker dies."""

    client: Any
    plan: Any
    size: int

    def run(self, job: Job, blocks: list[range], into: Outputs | None) -> Iterator[tuple[range, Outputs]]:
        for block, out in _as_finished(
            lambda block: self.client.submit(run_block, self.plan, job, block, pure=False, retries=2),
            _poll,
            blocks,
            2 * self.size,
        ):
            if into:
                members = slice(block.start, block.stop)
                into.population[members], into.final[members] = out.population, out.final
                into.series[..., members], into.summary[..., members] = out.series, out.summary
            yield block, out


@contextmanager
def pool_for(plan: Plan, workers: int | None, scheduler: Any) -> Iterator[Threads | Cluster]:
    """Threads, or the cluster of a Dask client or at a scheduler's address."""
    if scheduler is None:
        yield Threads(plan, workers or available_cores())
        return
    try:
        import distributed
    except ImportError:
        raise InputError("scheduler: this needs Dask. Install popstep with its extra [dask].") from None
    client = scheduler
    if not isinstance(scheduler, distributed.Client):
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"scheduler: no Dask scheduler answers at {scheduler} ({error}).") from None
    try:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError("scheduler: the cluster has had no workers for a minute.") from None
        threads = sum(client.nthreads().values())
        yield Cluster(client, client.submit(pickle.loads, pickle.dumps(plan), pure=False), workers or threads)
    finally:
        if client is not scheduler:
            client.close()
