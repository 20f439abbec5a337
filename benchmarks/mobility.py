"""Moves, regions and origins against plain runs and a SciPy loop, and `verify` on each."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import peers
import workloads
from jobs import stored
from timing import best, memory_row, peak_memory, row

import popstep
from popstep.engine.project import _PLANS
from popstep.scenario.scenario import resolved_of


def verified(work, scenario):
    result = popstep.project(scenario)
    assert popstep.verify(result).passed
    times = best(partial(popstep.verify, result), partial(popstep.project, scenario), seconds=2, least=2)
    row(f"`verify`: {work}", "the run", *times, at_most=5)


def groups():
    plain = workloads.example("germany-2000", 2100)
    naturalised = workloads.example("germany-2000", 2100, {"groups.immigrant.moves_to": {"native": 0.02}})
    for work, scenario, against, most in (
        ("germany-2000, 1,024 TFRs, with `moves_to`", naturalised, "the same without", 2),
        ("`origins`, 1,024 TFRs, 100 years", workloads.example("origins", 2125), "germany-2000, the same", 4),
    ):
        times = best(partial(popstep.project, scenario), partial(popstep.project, plain))
        row(work, against, *times, at_most=most)
        verified(work, scenario)


def matrices():
    for count, members, least in ((26, 64, 1.5), (120, 1, 1), (300, 1, 1)):
        scenario = workloads.regions(count, count - 1, tfrs=members)
        loop = partial(peers.scipy_regions, workloads.regional_tables(count, count - 1), members)
        ours = popstep.project(scenario)["final_population"].transpose("age", "region", "sex", ...)
        np.testing.assert_allclose(ours.values.reshape(101, count, 2, -1), loop(), rtol=1e-10)

        work = f"{count} regions, full matrix, {members} {'members' if members > 1 else 'member'}"
        first, again, theirs = best(
            partial(first_run, scenario), partial(popstep.project, scenario), loop, seconds=6
        )
        row(work, "a SciPy loop", first, theirs, at_least=least)
        row("the same again, with its matrices at hand", "a SciPy loop", again, theirs, at_least=0)
        verified(work, scenario)


def first_run(scenario):
    """A scenario keeps its matrices and its result's labels. The loop makes its own, and so does this."""
    _PLANS.pop(scenario, None)
    resolved_of(scenario).memo.__init__()
    return popstep.project(scenario)


def threads():
    apart, linked = workloads.regions(3000, 0), workloads.regions(400)
    ensemble = workloads.scenario(64, 64, keep="indicators")
    own, other = best(partial(popstep.project, apart), partial(popstep.project, ensemble))
    cells = 3000 * 101 / (4096 * 81)
    work = "3,000 regions without moves"
    row(f"{work}, per cell and step", '4,096 members, keep "indicators"', own / cells, other, at_most=3)
    for name, scenario in ((work, apart), ("400 regions, 10 destinations each", linked)):
        times = best(partial(popstep.project, scenario, 2), partial(popstep.project, scenario, 1))
        row(f"{name}, two workers", "one worker", *times, at_least=1.5)
        verified(name, scenario)


def districts():
    with tempfile.TemporaryDirectory() as folder:
        source = stored(workloads.regions(300, 299, by_sex=True), folder, "districts")
        arguments = "run", source, "--set", "output.keep=population", "-o", Path(folder, "result.nc")
        work = "`run`: 300 regions, a full matrix by age and sex"
        memory_row(work, *peak_memory("-m", "popstep", *arguments), 2e9)


SECTIONS = groups, matrices, threads, districts
