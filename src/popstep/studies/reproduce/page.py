"""The rows as text, and as the page docs/published-figures.md."""

from collections import Counter
from collections.abc import Sequence
from typing import get_args

from popstep.studies.reproduce.rows import Row, Status

COLUMNS = ("figure", "published", "computed", "status", "note")

_INTRODUCTION = """\
# The published figures

The figures of five papers, each beside the one that popstep computes. This page is the output of

    popstep reproduce --data DIR --markdown

where `DIR` holds files of the Human Mortality Database and the Human Fertility Database. Without `--data`
the command says which files to download, and computes the rest. It exits with 1 if a figure differs.
[Validation](validation.md) sums it up, and [Studies](studies.md) explains the methods and the errata.

| status | meaning |
| --- | --- |
| agrees | It is within the tolerance in the note. |
| erratum | It matches the paper's equations, and not its print. |
| shown | The paper's inputs are not available, so no match is claimed. |
| differs | It is outside the tolerance. |
| needs_data | A file is missing. |
"""


def _number(value: float | str | None) -> str:
    if value is None or isinstance(value, str):
        return value or "-"
    value = round(value, 10) + 0.0  # Rounding noise must not change the page from one machine to the next.
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.6g}"


def cells(row: Row) -> list[str]:
    return [row.figure, _number(row.published), _number(row.computed), row.status, row.note]


def by_paper(rows: Sequence[Row]) -> dict[str, list[Row]]:
    papers = dict.fromkeys(row.paper for row in rows)
    return {paper: [row for row in rows if row.paper == paper] for paper in papers}


def tally(rows: Sequence[Row]) -> str:
    counts = Counter(row.status for row in rows)
    return f"{len(rows)} figures. " + ", ".join(f"{name}: {counts[name]}" for name in get_args(Status)) + "."


def markdown(rows: Sequence[Row]) -> str:
    lines = [_INTRODUCTION, tally(rows)]
    for paper, own in by_paper(rows).items():
        table = [COLUMNS, ("---", "---:", "---:", "---", "---"), *map(cells, own)]
        lines += ["", f"## {paper}", "", tally(own), "", *(f"| {' | '.join(row)} |" for row in table)]
    return "\n".join(lines)
