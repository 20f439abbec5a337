"""Advice that is meant to be pasted into a shell."""

import os
import shlex
import sys


def quoted(argument: str | os.PathLike[str]) -> str:
    """One argument of a command, so that this system's shells pass it on as it is."""
    text = os.fspath(argument)
    if sys.platform != "win32":
        return shlex.quote(text)
    plain = text.replace("\\", "/")
    if shlex.quote(plain) == plain and not set(text) & set(",@"):
        return text
    if set(text) & set('$`"'):
        # PowerShell would expand these between double quotes.
        return "'" + text.replace("'", "''") + "'"
    return f'"{text}"'  # cmd knows no single quotes.
