"""`popstep verify`: a stored result against theory."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import typer

import popstep
from popstep.cli.console import progress_bar, say_json, say_table
from popstep.cli.options import Json, ResultFile

if TYPE_CHECKING:
    from popstep.checks.findings import Verification


def json_checks(verification: "Verification") -> dict[str, object]:
    return {"passed": verification.passed, "checks": [asdict(check) for check in verification.checks]}


def say_checks(verification: "Verification") -> None:
    rows = []
    for check in verification.checks:
        error = "" if check.error is None else f"error {check.error:.1e} (allowed {check.tolerance:.0e})"
        rows.append([check.name, check.status.replace("failed", "FAILED"), error, check.detail])
    say_table(rows, 4)


def verify(result: ResultFile, as_json: Json = False) -> None:
    """Check a stored result against theory, from the file alone."""
    with progress_bar() as progress:
        verification = popstep.verify(result, progress=progress)
    if as_json:
        say_json(json_checks(verification))
    else:
        say_checks(verification)
    if not verification.passed:
        raise typer.Exit(1)
