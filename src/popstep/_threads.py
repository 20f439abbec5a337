"""How many threads to use, and matrix products shared out between them."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

_LARGE = 48
"""Products of smaller matrices are over too soon for threads to gain."""
_MOST_THREADS = 4
"""Each holds a few dozen matrices."""
_BLAS_LOCK = threading.Lock()


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def for_each_product(work: Callable[[int], None], pieces: Sequence[int], size: int) -> None:
    """Do the `pieces` of some `work` on matrices with `size` rows, each on a core of its own.

    BLAS's own threads would leave the rest of the work to one core, and go on spinning for a tenth of a
    second, in the kernel's way. Its setting holds for the whole process, so one caller changes it at a time.
    """
    if size < _LARGE or len(pieces) == 1 or not _BLAS_LOCK.acquire(blocking=False):
        for piece in pieces:
            work(piece)
        return
    threads = min(available_cores(), _MOST_THREADS)
    try:
        with _libraries().limit(limits=1, user_api="blas"), ThreadPoolExecutor(threads, "popstep") as pool:
            list(pool.map(work, pieces))
    finally:
        _BLAS_LOCK.release()


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
