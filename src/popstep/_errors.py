"""The one error and the one warning that popstep raises on purpose."""

import difflib
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file or key, the place and the cause."""


class PopstepWarning(UserWarning):
    """The work was done, but something in the input or the result deserves a look."""


def suggest(word: object, known: Iterable[object], most: int = 16) -> str:
    """A sentence that offers the nearest of `known`, or lists them when none is near."""
    names = [str(name) for name in known]
    by_case = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(str(word).casefold(), by_case, n=3, cutoff=0.65)
    if near:
        return "Did you mean " + " or ".join(f"'{by_case[name]}'" for name in near) + "?"
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return "Known: " + ", ".join(names[:most]) + rest + "."


def require_known(name: object, known: Collection[object], fault: str) -> None:
    """Refuse a name with the sentence `fault`, and offer the nearest that is known."""
    if name not in known:
        raise InputError(f"{fault} {suggest(name, known)}")


def warn(message: str) -> None:
    """Give a PopstepWarning, at the caller's line outside popstep."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("popstep", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PopstepWarning, stacklevel=level)


@contextmanager
def named(name: str) -> Iterator[None]:
    """Put a file's name before the message of any InputError."""
    try:
        yield
    except InputError as error:
        if not name or str(error).startswith(name):
            raise
        raise InputError(f"{name}: {error}") from None
