"""All 235 countries with 1,000 draws each: loaded, run to a file, checked, summarised, and their intervals.

It needs POPSTEP_REFERENCE_DATA, and 4 GB of disk for `keep = "indicators"`, which has every year's intervals.
"""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import calibration

import popstep

MEMBERS, YEARS = 235 * 1000, 100


def job(reference, folder):
    warnings.simplefilter("ignore", popstep.PopstepWarning)
    result = popstep.project(calibration.world(reference, None, 1000, {}), output=folder / "world.nc")
    assert result["converged_year"].size == MEMBERS and popstep.verify(result).passed
    popstep.summary(result)
    assert popstep.quantiles(result)["total_population"].shape == (5, 235, 78)


def world():
    import peers
    from timing import best, memory_row, peak_memory, row
    from workloads import START

    if not (reference := os.environ.get("POPSTEP_REFERENCE_DATA")):
        print("The world is left out, as POPSTEP_REFERENCE_DATA is not set.", file=sys.stderr)
        return
    with warnings.catch_warnings(action="ignore"):  # Compile the kernels first.
        popstep.verify(popstep.project(calibration.world(Path(reference), ["Italy"], 100, {})))
    with tempfile.TemporaryDirectory() as folder:
        peak, seconds = peak_memory(__file__, reference, folder)
    members = peers.leapfrog_members(16, 16)
    (calls,) = best(lambda: peers.leapfrog(members, [START + YEARS]))
    work = "235 countries with 1,000 draws: run, checked, and their intervals"
    row(f"{work}, per member", "one leapfrog-py call", seconds / MEMBERS, calls / len(members), at_most=3)
    memory_row("the same", peak, seconds, 2e9)


if __name__ == "__main__":
    job(*map(Path, sys.argv[1:]))
