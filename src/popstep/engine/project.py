"""`project`: from a scenario to its result."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from popstep._errors import InputError, warn
from popstep.engine.kernel import layout as at
from popstep.engine.outputs import filled, in_file_order, named_outputs
from popstep.engine.plan import Plan
from popstep.engine.workers import BlockCheck, BlockTask, Cluster, Threads, pool_for, run_block
from popstep.model import limits
from popstep.results.netcdf import note_source, read_file
from popstep.results.skeleton import Extent, Outputs, skeleton
from popstep.results.unloaded import unloaded
from popstep.scenario.overwriting import check_target
from popstep.scenario.recall import remember
from popstep.scenario.scenario import Scenario, as_scenario, model_of, resolved_of, settings_of
from popstep.scenario.stored.record import record_of

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[str, int, int], None]

_BLOCK_BYTES = 64_000_000
_BLOCK_CELL_STEPS = 500_000_000
_BRIEF_CELL_STEPS = 3_000_000
"""Less work than this is not worth a thread."""
_LOADED_BYTES = 100_000_000

_PLANS: WeakKeyDictionary[Scenario, tuple[Plan, dict[Extent, xr.Dataset]]] = WeakKeyDictionary()


def project(
    scenario: Scenario,
    workers: int | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    scheduler: "Client | str | None" = None,
    block_size: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Step a scenario to `run.until`, and return the result.

    - `workers`: threads to use. The default is all cores.
    - `output`: a NetCDF file to stream the result to, block by block. A large result comes back unloaded, and
      a run that was cut short resumes from its finished blocks.
    - `scheduler`: a Dask client, or a scheduler's address, to run the blocks on.
    - `block_size`: members in a block.
    - `progress`: called with the name of the stage, the members done, and the members in all.

    None of these changes any value of the result.
    """
    return project_and_check(scenario, workers, output, scheduler, block_size, progress)[0]


def project_and_check(
    scenario: Scenario,
    workers: int | None,
    output: str | os.PathLike[str] | None,
    scheduler: "Client | str | None",
    block_size: int | None,
    progress: Progress | None,
    check: BlockCheck | None = None,
) -> tuple[xr.Dataset, list[tuple[range, Any]]]:
    """As `project`. A cluster's workers also `check` each of their blocks, and its findings come back."""
    for name, value in (("workers", workers), ("block_size", block_size)):
        if value is not None and (not isinstance(value, int | np.integer) or value < 1):
            raise InputError(f"{name}: should be a whole number from 1 up (found {value!r}).")
    scenario = as_scenario(scenario)
    resolved = resolved_of(scenario)
    settings, space = resolved.settings.run, resolved.model.space
    path = None if output is None else _writable(Path(output))
    if scenario not in _PLANS:
        _PLANS[scenario] = Plan(resolved.model, settings.tolerance, resolved.memo), {}
    plan, skeletons = _PLANS[scenario]
    keep = resolved.settings.output.keep
    advice = Extent(0, keep).advice
    with _advised(advice), pool_for(plan, workers, scheduler, check) as pool:
        runner = _Runner(plan, pool, block_size, progress)
        if settings.until == "converged":
            most = max(1, settings.max_years // space.step)
            _check_size(plan, Extent(min(most, plan.shape.settled + 1), keep), path)
            extent = Extent(runner.horizon(most), keep)
        else:
            extent = Extent((settings.until - space.start) // space.step, keep)
        _check_size(plan, extent, path)
        task = _task(extent)
        if extent not in skeletons:
            skeletons[extent] = skeleton(record_of(resolved), plan.model, extent, partial(_blank, plan, task))
        frame = skeletons[extent]
        result = runner.to_file(task, frame, path, advice) if path else runner.in_memory(task, frame)
    remember(scenario, frame, result)
    _warn(scenario, result)
    return result, pool.findings if isinstance(pool, Cluster) else []


def _blank(plan: Plan, task: BlockTask) -> Outputs:
    shapes = plan.output_shapes(1, task.years, task.population, task.by_age)
    return named_outputs(plan, at.Outputs(*[np.broadcast_to(0.0, shape) for shape in shapes]))


def _task(extent: Extent) -> BlockTask:
    return BlockTask(extent.steps, extent.years, extent.population, by_age=True)


@contextmanager
def _advised(advice: str) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        error.add_note(f"{advice}, or use fewer workers.")
        raise


@dataclass(frozen=True)
class _Runner:
    plan: Plan
    pool: Threads | Cluster
    block_size: int | None
    progress: Progress | None

    def horizon(self, most: int) -> int:
        """The steps that the slowest member needs to converge, found without storing anything."""
        out = self.plan.outputs(self.plan.model.space.members, 0, False)
        self.fill("Finding the horizon", BlockTask(most, 0, False), out)
        steps = out.summary[at.CONVERGED_STEP]
        return most if np.isnan(steps).any() else int(steps.max())

    def in_memory(self, task: BlockTask, frame: xr.Dataset) -> xr.Dataset:
        model = self.plan.model
        out = self.plan.outputs(model.space.members, task.years, task.population, task.by_age)
        self.fill("Projecting", task, out)
        return filled(frame, {name: values for name, (_, values) in named_outputs(self.plan, out).items()})

    def fill(self, stage: str, task: BlockTask, out: at.Outputs) -> None:
        members = self.plan.model.space.members
        brief = members * self.cell_steps(task) < _BRIEF_CELL_STEPS
        if brief and isinstance(self.pool, Threads) and not self.block_size and not self.progress:
            run_block(self.plan, task, range(members), out)
        else:
            self.each_block(stage, task, np.zeros(members, bool), out, lambda block, out: None)

    def to_file(self, task: BlockTask, frame: xr.Dataset, path: Path, advice: str) -> xr.Dataset:
        from popstep.results.writing import Store

        space = self.plan.model.space
        check_target(path, [frame])
        brief = space.members * self.cell_steps(task) < _BLOCK_CELL_STEPS and frame.nbytes < _LOADED_BYTES
        with Store(path, frame, space, advice) as store:
            if brief and isinstance(self.pool, Threads) and not self.block_size and not store.done.any():
                # There is little to lose and nothing to resume, so the file is written in one go.
                result = in_file_order(self.in_memory(task, frame), self.pool.size)
                store.write_whole(result)
                note_source(result, path)
                return result

            def write(block: range, out: at.Outputs) -> None:
                named = named_outputs(self.plan, out, block.start)
                store.write(block, {name: values for name, (_, values) in named.items()})

            store.begin()
            self.each_block("Projecting", task, store.done.copy(), None, write)
        return unloaded(path) if frame.nbytes >= _LOADED_BYTES else read_file(path)

    def cell_steps(self, task: BlockTask) -> int:
        return self.plan.work * (task.steps + 1)

    def each_block(
        self,
        stage: str,
        task: BlockTask,
        done: np.ndarray,
        into: at.Outputs | None,
        use: Callable[[range, at.Outputs], None],
    ) -> None:
        plan, size = self.plan, self.block_size
        if size is None:
            copied = into is None or isinstance(self.pool, Cluster)
            own = _member_bytes(plan, task) if copied else 0
            # Opening the file for a block takes about as long as a small block's run.
            small = into is None and len(done) * self.cell_steps(task) < _BLOCK_CELL_STEPS
            shares = self.pool.size * (1 if small or self.pool.size == 1 else 4)
            member_bytes = 4 * plan.input_bytes + own + 200
            size = min(
                _BLOCK_BYTES // member_bytes,
                _BLOCK_CELL_STEPS // self.cell_steps(task),
                -(-len(done) // shares) + plan.together - 1,
            )
            # A tile takes as long however few of its lanes are filled, so a whole one may have more memory.
            size = max(size - size % plan.together, min(plan.together, 4 * _BLOCK_BYTES // member_bytes), 1)
        edges = np.flatnonzero(np.diff(done, prepend=True, append=True)).tolist()
        gaps = zip(edges[::2], edges[1::2], strict=True)
        blocks = [range(low, min(low + size, end)) for start, end in gaps for low in range(start, end, size)]
        report, finished = self.progress or (lambda *_: None), int(done.sum())
        report(stage, finished, len(done))
        with closing(self.pool.run(task, blocks, into)) as results:  # type: ignore[type-var]
            for block, out in results:
                use(block, out)
                del out
                finished += len(block)
                report(stage, finished, len(done))


def _writable(path: Path) -> Path:
    if path.is_dir() or not path.parent.is_dir():
        cause = "this is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise InputError(f"{path}: cannot be written: {cause}.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: cannot be written: this is not a regular file.")
    if path.suffix.lower() not in (".nc", ".nc4"):
        raise InputError(
            f"{path}: a result is NetCDF, so its name should end in .nc. For tables, use export."
        )
    return path.resolve() if path.is_symlink() else path


def _member_bytes(plan: Plan, task: BlockTask) -> int:
    return 8 * sum(map(prod, plan.output_shapes(1, task.years, task.population, task.by_age)))


def _check_size(plan: Plan, extent: Extent, path: Path | None) -> None:
    """Refuse a result that is too large, before it is allocated."""
    one = _member_bytes(plan, _task(extent))
    keys = [] if extent.keep == "final" else ["output.keep", "run.until"]
    whole = one * plan.model.space.members
    of_one = ", ".join(keys) or "population"
    limits.refuse_above(one, limits.MAX_MEMBER_BYTES, of_one, "bytes of results for one member")
    limits.refuse_above(whole, limits.MAX_RESULT_BYTES, ", ".join([*keys, "sweep"]), "bytes of results")
    if path is None and whole > _LOADED_BYTES:
        with suppress(AttributeError, OSError):
            memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
            if whole > 0.75 * memory:
                raise InputError(
                    f"{[*keys, 'sweep'][0]}: the result takes {whole / 1e9:,.1f} GB, too much for memory. "
                    f"{extent.advice}, or stream it to a file with output=."
                )


def unconverged(scenario: Scenario, result: xr.Dataset) -> str | None:
    """If the run was to converge and did not, how far it got and why."""
    run, model = settings_of(scenario).run, model_of(scenario)
    if run.until != "converged" or not (missed := np.isnan(result.variables["converged_year"].values)).any():
        return None
    space, member = model.space, int(np.argmax(missed))
    last, settled = int(result["year"].values[-1]), space.start + space.step * model.settled
    distance = result.variables["distance_to_limit"].values.flat[member]
    if settled >= last:
        why = f"the inputs keep changing until {settled}"
    elif np.isfinite(distance):
        why = f"it was still about {distance:.2g} from its limit, and run.tolerance is {run.tolerance:g}"
    else:
        why = "its changes had not yet begun to die away steadily, so its distance from the limit is unknown"
    who = "The run"
    if space.ensemble:
        who = f"{missed.sum():,} of {missed.size:,} members, first of them {space.describe(member)},"
    return f"{who} did not converge by {last}, the end of run.max_years = {run.max_years:,}: {why}."


def _warn(scenario: Scenario, result: xr.Dataset) -> None:
    space, unmet = model_of(scenario).space, result.variables["total_unmet_emigration"].values
    if unmet.max() > 1e-6:
        who = f" (most in {space.describe(int(unmet.argmax()))})" if space.ensemble else ""
        persons = f"{unmet.max():,.0f}" if unmet.max() > 100 else f"{unmet.max():.3g}"
        warn(f"{persons} emigrants were asked for where nobody was left to go{who}. See unmet_emigration.")
    if problem := unconverged(scenario, result):
        warn(problem)
