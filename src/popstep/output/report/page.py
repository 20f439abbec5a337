"""`report`: results as one page."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined

from popstep._errors import InputError, named
from popstep._version import __version__
from popstep.checks.findings import Verification
from popstep.checks.verify import verify
from popstep.output.files import written_whole
from popstep.output.plots.run import Result, named_results, one_run
from popstep.output.plots.series import NAMED
from popstep.output.report import pictures
from popstep.output.report.assumptions import assumptions, notes, sources
from popstep.output.report.figures import headlines, lead, side_by_side
from popstep.output.report.pyramids import pyramids
from popstep.output.report.sections import sections
from popstep.output.report.subject import Subject
from popstep.results.netcdf import reading
from popstep.studies.compare.published import Source
from popstep.studies.compare.study import compare_in


def report(
    results: Result | Sequence[Result] | Mapping[str, Result],
    path: str | os.PathLike[str],
    compare: Source | xr.Dataset | None = None,
) -> None:
    """Write one HTML page that works offline: headline figures, a pyramid with a year slider, the main
    plots, the checks against theory, and the assumptions and sources.

    `results` is a result or its file; or up to seven of them, in a list or by name, to be compared.
    `compare` adds one result's errors: it is a table of populations, or what `popstep.compare` returned.
    """
    write_page(results, Path(path), compare=compare)


def write_page(
    results: Result | Sequence[Result] | Mapping[str, Result],
    path: Path,
    checked: Sequence[Verification] = (),
    compare: Source | xr.Dataset | None = None,
    options: Mapping[str, Any] | None = None,
) -> Sequence[Verification]:
    """As `report`, and return each result's checks. Those given as `checked` are not made again.

    `options` are the arguments of `popstep.compare` for the table `compare`.
    """
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the name should end in .html.")
    given = named_results(results)
    if len(given) > NAMED:
        raise InputError(f"a report compares up to {NAMED} results, not {len(given)}. For more, run a sweep.")
    if compare is not None and len(given) > 1:
        raise InputError("compare: a table is compared with one result, not with several.")
    with written_whole(path, given.values()) as partial:
        partial.touch()
        with ExitStack() as files:
            subjects = [_subject(name, result, files) for name, result in given.items()]
            comparison = None if compare is None else _compared(subjects, compare, options or {})
            checked = checked or [_verified(subject, len(subjects) > 1) for subject in subjects]
            environment = Environment(
                loader=PackageLoader("popstep.output.report"),
                autoescape=True,
                undefined=StrictUndefined,
                trim_blocks=True,
                lstrip_blocks=True,
            )
            page = environment.get_template("page.html").render(_contents(subjects, checked, comparison))
        partial.write_text(page, encoding="utf-8", errors="replace", newline="")
    return checked


def _subject(name: str, result: Result, files: ExitStack) -> Subject:
    data = files.enter_context(reading(result))
    with named(name), one_run(data) as run:
        if not run.ends_whole:
            raise InputError("a report needs the whole run, not a selection of its years.")
    return Subject(name, data, run)


def _verified(subject: Subject, by_name: bool) -> Verification:
    with named(subject.name if by_name else ""):
        return verify(subject.data)


def _compared(
    subjects: Sequence[Subject], table: Source | xr.Dataset, options: Mapping[str, Any]
) -> xr.Dataset:
    (subject,) = subjects
    if not isinstance(table, xr.Dataset):
        return compare_in(subject.data, subject.theory.scenario, table, **options)
    if "total_published" not in table:
        raise InputError("compare: should be a table, or the Dataset that popstep.compare returns.")
    if dict(table["largest_total_error"].sizes) != dict(subject.data["converged_year"].sizes):
        raise InputError("compare: this comparison is of other members than the result has.")
    return table


def _contents(
    subjects: Sequence[Subject], checked: Sequence[Verification], comparison: xr.Dataset | None
) -> dict[str, object]:
    first, alone = subjects[0], len(subjects) == 1
    titles = {subject.settings.title for subject in subjects}
    shared = f"{titles.pop()}: " if len(titles) == 1 else ""
    statuses = [check.status for verification in checked for check in verification.checks]
    return {
        "title": first.name if alone else f"{shared}{len(subjects)} projections compared",
        "version": __version__,
        "start": min(subject.space.start for subject in subjects),
        "end": max(subject.end for subject in subjects),
        "ranges": any(subject.space.ensemble or subject.space.regions for subject in subjects),
        "counts": {status: statuses.count(status) for status in ("passed", "failed", "skipped")},
        "headlines": side_by_side({subject.name: headlines(subject) for subject in subjects}),
        "assumptions": side_by_side({subject.name: assumptions(subject) for subject in subjects}),
        "pyramids": pyramids(subjects),
        "sections": [one for one in sections(subjects, comparison) if one.pictures or one.tables],
        "first_group": first.space.groups[0] if first.run.is_named else "",
        "results": [
            {
                "name": subject.name,
                "lead": lead(subject),
                "estimate": subject.has_estimate,
                "keep": subject.settings.output.keep,
                "still": pictures.still_pyramid(subject),
                "checks": verification.checks,
                "sources": sources(subject),
                "notes": notes(subject),
                "source": subject.data.attrs.get("source", ""),
            }
            for subject, verification in zip(subjects, checked, strict=True)
        ],
    }
