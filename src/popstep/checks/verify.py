"""`verify`: a stored result against theory, from the result alone."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from functools import partial
from math import prod

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep._threads import available_cores
from popstep.checks.accounts import check_accounts
from popstep.checks.batch import AT_ONCE, Batch, Method
from popstep.checks.cohorts import check_births, check_path, check_years
from popstep.checks.findings import TOLERANCE, Check, Findings, Verification
from popstep.checks.limit import check_limit
from popstep.checks.record import check_ending, check_labels, first_change
from popstep.model import AXES, Array, Index, Model, Space
from popstep.results.formats import refuse_selection
from popstep.results.netcdf import is_locked_here, opened_for_threads
from popstep.results.stored_run import BlockRun, StoredRun
from popstep.results.variables import INDICATORS
from popstep.scenario.recall import scenario_behind
from popstep.scenario.scenario import model_of, settings_of
from popstep.theory.rates import values_per_member

ByCheck = dict[str, Findings]
Checked = Sequence[tuple[range, ByCheck]]
Progress = Callable[[str, int, int], None]
Task = tuple[int, Callable[[ByCheck], None]]
"""Some work, and the members that are done with it."""

_CELL_STEPS = 200_000_000
_BRIEF_CELL_STEPS = 1_000_000
"""Less work than this is not worth a thread."""


def verify(
    result: xr.Dataset | str | os.PathLike[str], *, progress: Callable[[str, int, int], None] | None = None
) -> Verification:
    """Check a result, or the file that holds one, against theory that shares no code with the kernel.

    - `limit`: the last year against the closed form.
    - `births`: every step against the solution of the renewal equation.
    - `accounts`: next = population + births - deaths + immigrants - emigrants; the stored sums and ratios;
      the figures on convergence.
    - `cohorts`: each stored year against the year before; or, where that is not stored or the scheme is
      continuous, against the renewal equation's births and the life table. The inputs and labels that this
      rests on are held against their checksums.

    The outcome has `passed`, and `checks`, each with its `name`, `status`, `error`, `tolerance` and `detail`.
    """
    return verify_the_rest(result, (), None, progress)


def verify_the_rest(
    result: xr.Dataset | str | os.PathLike[str],
    checked: Checked,
    workers: int | None,
    progress: Progress | None,
) -> Verification:
    """As `verify`, where `check_block` has seen some blocks already."""
    with opened_for_threads(result) as dataset:
        refuse_selection(dataset, *AXES)
        change = first_change(dataset)
        try:
            by_check = _findings_of(dataset, checked, workers, progress)
        except InputError as error:
            if change is None:
                raise
            failed = Check("cohorts", "failed", 1.0, TOLERANCE, f"{change[0]}, and so: {error}")
            skipped = not_verified("the result has been changed").checks
            return Verification(tuple(failed if check.name == failed.name else check for check in skipped))
    if change:
        by_check["cohorts"].fail(change[0], np.flatnonzero(change[1]))
    return Verification(tuple(findings.check() for findings in by_check.values()))


def _findings_of(
    result: xr.Dataset, checked: Checked, workers: int | None, progress: Progress | None
) -> ByCheck:
    scenario = scenario_behind(result)
    model, settings = model_of(scenario), settings_of(scenario)
    run, space = StoredRun(result, model.space, settings.output.keep), model.space
    checker, unseen = _Checker(model, run, settings.run.tolerance), np.ones(space.members, bool)
    by_check = checker.by_check()
    check_labels(by_check["cohorts"], model, result)
    for block, found in checked:
        unseen[block.start : block.stop] = False
        _absorb(by_check, found)
    edges = np.flatnonzero(np.diff(unseen, prepend=False, append=False)).reshape(-1, 2)
    brief = checker.cell_steps * unseen.sum() < _BRIEF_CELL_STEPS and not model.moves
    workers = 1 if brief or is_locked_here() else workers or available_cores()
    done = space.members - int(unseen.sum())
    tasks = [task for edge in edges for task in checker.tasks(range(*edge), workers)]
    with closing(checker.perform(tasks, workers)) as outcomes:  # type: ignore[type-var]
        for members, found in outcomes:
            _absorb(by_check, found)
            done += members
            if progress and members:
                progress("Verifying", done, space.members)
    return by_check


def check_block(
    keep: str,
    tolerance: float,
    model: Model,
    steps: int,
    block: range,
    outputs: Mapping[str, tuple[tuple[str, ...], Array]],
) -> ByCheck:
    """Check a block of members where it was run, before it is sent or stored."""
    run = BlockRun(xr.Dataset(), model.space, keep, outputs, block.start, steps)
    checker = _Checker(model, run, tolerance)
    by_check = checker.by_check()
    for _, task in checker.tasks(block, 1):
        task(by_check)
    return by_check


def not_verified(reason: str) -> Verification:
    """Every check skipped."""
    return Verification(tuple(Check(name, "skipped", None, None, reason) for name in _NAMES))


_NAMES = ("limit", "births", "accounts", "cohorts")


def _absorb(by_check: ByCheck, found: ByCheck) -> None:
    for name, findings in by_check.items():
        findings.absorb(found[name])


def _read_indicators(batch: Batch, _: ByCheck) -> None:
    """They are then at hand when the path has been followed."""
    if batch.model.space.regions:
        for name in (*INDICATORS, *batch.model.indicators.names):
            batch.series(f"regional_{name}")


def _batches(space: Space, members: range, size: int) -> Iterator[Index]:
    """At most `size` members at a time, in whole rows of the ensemble, which are read in one piece."""
    rows = [prod(space.shape[axis:]) for axis in range(len(space.shape) + 1)]
    size = max(1, size)
    size -= size % max(row for row in rows if row <= size)
    for first in range(members.start, members.stop, size):
        yield np.arange(first, min(first + size, members.stop))


class _Checker:
    def __init__(self, model: Model, run: StoredRun, tolerance: float) -> None:
        self.model, self.run, self.tolerance, self.method = model, run, tolerance, Method(model, run.keep)
        tables = self.method.scheme
        self.cell_steps = prod(tables.rows) * tables.cells * tables.parts * (run.steps + 1)

    def by_check(self) -> ByCheck:
        claims = (
            "the last year is the closed-form limit",
            "every step solves the renewal equation",
            "stocks and flows balance in every step" if self.run.keep != "final" else "the sums agree",
            "each year follows from the one before" if self.method.by_year else "they follow from the births",
        )
        named = zip(_NAMES, claims, strict=True)
        return {name: Findings(name, claim, self.model.space) for name, claim in named}

    def tasks(self, members: range, workers: int) -> Iterator[Task]:
        """With fewer batches than threads, each check of a batch is a task of its own."""
        model, run, tables = self.model, self.run, self.method.scheme
        series = (20 + 4 * len(model.streams)) * prod(tables.rows) + 20 * tables.rows[0]
        values = len(run.years) * (series + self.method.cells_a_year) + 4 * prod(tables.rows) * tables.cells
        values += tables.converted_values + bool(model.per_birth) * run.steps * tables.rows[0]
        most = max(1, min(AT_ONCE // values, _CELL_STEPS // self.cell_steps))
        # As many batches for each thread, so that none waits for another's last.
        size = -(-len(members) // (workers * -(-len(members) // (workers * most))))
        checks = [self._path, self._accounts, *([self._years] if self.method.by_year else [])]
        for batch in _batches(model.space, members, size):
            if len(members) >= 2 * workers:
                yield len(batch), partial(self._check, checks, batch)
                continue
            shared = Batch(self.method, run, batch)
            for check in checks:
                yield len(batch) * (check is checks[-1]), partial(check, shared)
            if workers > 1:
                yield 0, partial(_read_indicators, shared)
        size = AT_ONCE // values_per_member(model)
        converged = ~np.isnan(run.read("converged_year", np.arange(members.start, members.stop)))
        for batch in _batches(model.space, members, size if converged.any() else len(members)):
            yield 0, partial(self._limit, batch)

    def _check(
        self, checks: Sequence[Callable[[Batch, ByCheck], None]], members: Index, by_check: ByCheck
    ) -> None:
        batch = Batch(self.method, self.run, members)
        for check in checks:
            check(batch, by_check)

    def _limit(self, members: Index, by_check: ByCheck) -> None:
        check_limit(by_check["limit"], self.model, self.run, members, self.tolerance)

    def _path(self, batch: Batch, by_check: ByCheck) -> None:
        check = check_births if self.method.by_year else check_path
        check(batch, by_check["births"], by_check["cohorts"])

    def _accounts(self, batch: Batch, by_check: ByCheck) -> None:
        check_accounts(batch, by_check["accounts"])
        check_ending(by_check["accounts"], batch, self.tolerance)

    def _years(self, batch: Batch, by_check: ByCheck) -> None:
        check_years(batch, by_check["cohorts"])

    def perform(self, tasks: list[Task], workers: int) -> Iterator[tuple[int, ByCheck]]:
        """Each task's findings, in the order of the tasks."""

        def outcome(task: Task) -> tuple[int, ByCheck]:
            by_check = self.by_check()
            task[1](by_check)
            return task[0], by_check

        if workers == 1:
            yield from map(outcome, tasks)
            return
        pool = ThreadPoolExecutor(workers, "popstep")
        try:
            for future in [pool.submit(outcome, task) for task in tasks]:
                while not wait([future], 0.1).done:  # On Windows, Ctrl-C does not end a wait.
                    pass
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)
