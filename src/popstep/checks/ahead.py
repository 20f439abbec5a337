"""The checks compiled by a second process, while the first compiles the kernel. Numba uses only one core."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numba.core import event

from popstep._compiled import is_cached
from popstep._threads import available_cores
from popstep.checks.lexis.errors import largest_error
from popstep.checks.lexis.follow import follow
from popstep.checks.lexis.job import JOB
from popstep.checks.path import is_rare
from popstep.model import Model


def compile_checks(rare: bool) -> None:
    """A job with no members does nothing else."""
    follow(np.zeros(1, JOB)[0], rare or None)
    largest_error(np.zeros(1), np.zeros(1), 0, False)


@contextmanager
def compiled_meanwhile(model: Model) -> Iterator[None]:
    """If anything is compiled in this context, the checks are in the cache on disk when it ends.

    Should the second process fail, nothing is lost but time: `verify` compiles what it lacks.
    """
    helpers: list[subprocess.Popen[bytes]] = []
    code = f"from {__name__} import compile_checks; compile_checks({is_rare(model)})"

    class Start(event.Listener):
        def on_start(self, started: event.Event) -> None:
            if not helpers and available_cores() > 1 and is_cached(follow):  # type: ignore[arg-type]
                # With -P nothing is imported from the working folder.
                command, nowhere = [sys.executable, "-P", "-c", code], subprocess.DEVNULL
                with suppress(OSError):
                    helpers.append(subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere))

        def on_end(self, ended: event.Event) -> None:
            pass

    try:
        with event.install_listener("numba:compile", Start()):
            yield
        for helper in helpers:
            helper.wait()
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()
