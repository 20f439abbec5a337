"""`popstep reproduce`: the published figures beside the computed ones."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import popstep
from popstep.cli.console import progress_bar, say, say_json, say_table
from popstep.cli.options import Json, option


def reproduce(
    data: Annotated[Path | None, option("DIR", "A folder with HMD and HFD files, at any depth.")] = None,
    as_json: Json = False,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the table as a Markdown page.")] = False,
) -> None:
    """Compute the figures of the five papers afresh, and set each beside the published one."""
    from popstep.studies.reproduce import page

    if as_json and markdown:
        raise popstep.InputError("--json and --markdown: give only one of them.")
    with progress_bar():
        rows = popstep.reproduce(data)
    if as_json:
        say_json([asdict(row) for row in rows])
    elif markdown:
        say(page.markdown(rows))
    else:
        for paper, own in page.by_paper(rows).items():
            say(paper)
            say_table([page.COLUMNS[:4], *(page.cells(row)[:4] for row in own)])
            say()
        say(page.tally(rows))
        for note in dict.fromkeys(row.note for row in rows if row.status == "needs_data"):
            say(note)
    if any(row.status == "differs" for row in rows):
        raise typer.Exit(1)
