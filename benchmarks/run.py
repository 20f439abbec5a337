"""Print the speed table: `python benchmarks/run.py [SECTION ...]`, on a machine that is doing nothing else.

Every figure is a ratio of two times from this run. The two are measured in turns, and each is its best.
The exit status is 1 if a target is missed.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jobs
import mobility
import numpy as np
import peers
import workloads
import xarray as xr
from timing import best, memory_row, missed, peak_memory, row
from workloads import START, scenario
from world import world

import popstep


def projecting(one, workers=1):
    return lambda: popstep.project(one, workers)


def peer():
    members, last = peers.leapfrog_members(64, 64), [START + 100]
    kept = {
        keep: scenario(64, 64, keep=keep, migration_timing="end")
        for keep in ("final", "indicators", "population")
    }
    ours = popstep.project(kept["final"])["final_population"].values.reshape(-1, 2, 81)
    np.testing.assert_allclose(ours, peers.leapfrog(members, last), rtol=1e-11)
    final, even = projecting(kept["final"]), projecting(scenario(64, 64))
    one, two, halves, theirs = best(
        final, projecting(kept["final"], 2), even, lambda: peers.leapfrog(members, last), seconds=15
    )
    work = '4,096 members, 100 changing years, keep "final"'
    row(f"{work}, one worker", "leapfrog-py, looped", one, theirs, at_least=12)
    row("the same, two workers", "leapfrog-py, looped", two, theirs, at_least=20)
    row('the same, one worker, timing "even"', "leapfrog-py, looped", halves, theirs, at_least=12)
    row(
        'the same, keep "indicators"',
        'keep "final"',
        *best(projecting(kept["indicators"]), final),
        at_most=2.5,
    )
    size = popstep.project(kept["population"]).nbytes // 8
    times = best(projecting(kept["population"], 2), lambda: np.ones(size))
    row('the same, keep "population", two workers', "numpy.ones of its size", *times, at_most=1.6)
    single, years = scenario(keep="population", migration_timing="end"), range(START, START + 101)
    times = best(lambda: popstep.project(single), lambda: peers.leapfrog(members[:1], years), rounds=300)
    row("one member, 100 years, everything kept", "one leapfrog-py call", *times, at_most=8)


def numpy():
    arrivals = workloads.tables(101, 1)["net_migration"].clip(0)
    wide = scenario(32, 32, 101, 1000, 1, 4, "indicators").replace({"net_migration.data": arrivals})
    ours, theirs = popstep.project(wide), peers.batched_numpy(32, 32, 1000)
    for name, own in (("size", "group_population"), ("births", "births"), ("deaths", "deaths")):
        values = ours[own].transpose("year", "sex", "group", ...).values.reshape(theirs[name].shape)
        np.testing.assert_allclose(values[:-1], theirs[name][:-1], rtol=1e-9)
    sizes = ours["total_population"].transpose("year", ...).values.reshape(1001, -1)
    np.testing.assert_allclose(sizes, peers.lean_numpy(32, 32, 1000), rtol=1e-9)
    del ours, theirs, values
    own, same, lean = best(
        projecting(wide), lambda: peers.batched_numpy(32, 32, 1000), lambda: peers.lean_numpy(32, 32, 1000)
    )
    row('1,024 members, 4 groups, 1,000 years, keep "indicators"', "batched NumPy", own, same, at_least=5)
    row("the same", "the leanest NumPy, which stores the size alone", own, lean, at_least=0)


def scaling():
    long, short = best(*[projecting(workloads.dying_group(years)) for years in (20_000, 500)])
    row(
        "20,000 years in which a group dies out, per 500",
        "the first 500 years",
        long / 40,
        short,
        at_most=1.2,
    )
    base = {"tfrs": 32, "scales": 8, "years": 200, "groups": 4, "keep": "indicators"}
    for what, change in (("members", {"scales": 80}), ("years", {"years": 2000}), ("groups", {"groups": 40})):
        times = best(projecting(scenario(**base | change)), projecting(scenario(**base)))
        row(f"ten times the {what}", "256 members, 4 groups, 200 years", *times, at_most=12)
    # Hazards that change every year keep both on the series. Under constant ones, 40 regions have matrices.
    rising = {"moves.scale": {START: 1, START + 100: 1.2}}
    times = best(*[projecting(workloads.regions(count).replace(rising)) for count in (400, 40)])
    row("400 regions, 10 destinations each, 100 changing years", "40 regions", *times, at_most=12)


def continuous():
    fine, yearly = (scenario(32, 8, 101, 500, 1, 4, scheme=scheme) for scheme in ("mckendrick", "leslie"))
    own, other = best(projecting(fine), projecting(yearly))
    row(
        "McKendrick scheme, 4 substeps, per cell and step",
        "Leslie scheme",
        own / (4 * 401 / 101),
        other,
        at_most=3,
    )


def features():
    plain = scenario(64, 64, keep="indicators")
    row(
        'the timing "cohort"',
        'the timing "even"',
        *best(projecting(workloads.featured(plain, "cohort")), projecting(plain)),
    )
    row(
        "two profiles",
        'keep "indicators" alone',
        *best(projecting(workloads.featured(plain, "profiles")), projecting(plain)),
        at_most=1.5,
    )


def process():
    with tempfile.TemporaryDirectory() as folder:

        def python(*args, cache="warm"):
            kept = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, cache))}
            subprocess.run([sys.executable, *args], cwd=folder, env=kept, check=True, capture_output=True)

        command = ("-m", "popstep", "run", "germany-2000")
        warm, cold, imports = best(
            lambda: python(*command),
            lambda: python(*command, cache=str(time.time_ns())),
            lambda: python("-c", "import xarray, netCDF4, numba"),
        )
    row(
        "`popstep run germany-2000`, whole process",
        "importing xarray, netCDF4, numba",
        warm,
        imports,
        at_most=2.5,
    )
    row("the same, with the first compile", "the same imports", cold, imports, at_most=15)


def memory():
    """Write and verify a result of over 5 GB, and report the process's peak memory."""
    tfrs = ",".join(f"{tfr:.4f}" for tfr in np.linspace(1.0, 1.9, 1600))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.nc")
        changes = ["--set", f"sweep.fertility.tfr=[{tfrs}]", "--set", "run.until=2500"]
        peak, seconds = peak_memory("-m", "popstep", "run", "germany-2000", "-o", path, *changes)
        with xr.open_dataset(path) as result:
            size = result.nbytes
    memory_row(f"a {size / 1e9:.1f} GB result, written and verified", peak, seconds, 1e9)


if __name__ == "__main__":
    kernel = peer, numpy, scaling, continuous, features, process, memory, world
    sections = {section.__name__: section for section in (*jobs.SECTIONS, *mobility.SECTIONS, *kernel)}
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"Unknown section {unknown.pop()}. The sections are {', '.join(sections)}.")
    print(f"popstep {popstep.__version__}, Python {platform.python_version()}, {os.cpu_count()} cores\n")
    print("| work | against | measured | target | times |\n| --- | --- | --- | --- | --- |")
    for name in sys.argv[1:] or sections:
        sections[name]()
    sys.exit(bool(missed))
