"""The checks compiled by a second process, while the first compiles the kernel. Numba uses only one core."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numba.core import event

from popstep._compiled import is_cached
from popstep._threads import available_cores
from popstep.checks.expected import needs_all_features
from popstep.checks.lexis.errors import largest_error
from popstep.checks.lexis.follow import follow
from popstep.checks.lexis.workspace import WORKSPACE
from popstep.model import Model


def compile_checks(all_features: bool) -> None:
    """With no members, it does nothing else."""
    follow(np.zeros(1, WORKSPACE)[0], all_features or None)
    largest_error(np.zeros(1), np.zeros(1), 0, False)


@contextmanager
def compiled_meanwhile(model: Model) -> Iterator[None]:
    """If anything is compiled in this context, the checks are in the cache on disk when it ends.

    Should the second process fail, nothing is lost but time: `verify` compiles what it lacks.
    """
    helpers: list[subprocess.Popen[bytes]] = []
    code = f"from {__name__} import compile_checks; compile_checks({needs_all_features(model)})"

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
