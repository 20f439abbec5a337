"""What users wait for: whole jobs by stage, the checks, the closed forms and the report."""

import contextlib
import io
import tempfile
import time
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import peers
import workloads
from timing import best, memory_row, peak_memory, row
from workloads import START, scenario

import popstep
from popstep.cli.app import app

STAGES = "load", "to a file", "verify", "summary"


class Job:
    """Load, project to a file, verify and summarise. It keeps each stage's best time."""

    def __init__(self, load, folder):
        self.load, self.path, self.stages = load, Path(folder, "job.nc"), np.full(len(STAGES), np.inf)

    def __call__(self):
        self.path.unlink(missing_ok=True)
        marks = [time.perf_counter()]

        def marked(value):
            marks.append(time.perf_counter())
            return value

        result = marked(popstep.project(marked(self.load()), output=self.path))
        assert marked(popstep.verify(result)).passed
        marked(popstep.summary(result))
        self.stages = np.minimum(self.stages, np.diff(marks))

    def say_stages(self):
        stages = ", ".join(f"{name} {taken:.3f} s" for name, taken in zip(STAGES, self.stages, strict=True))
        print(f"| its stages: {stages} | | | | |")


def whole():
    members = peers.leapfrog_members(64, 64)
    with tempfile.TemporaryDirectory() as folder:
        job = Job(partial(scenario, 64, 64, migration_timing="end"), folder)
        times = best(job, lambda: peers.leapfrog(members, [START + 100]), seconds=6)
        row('whole job: 4,096 members, keep "final"', "leapfrog-py, looped", *times, at_least=1)
        job.say_stages()
        job = Job(partial(popstep.load, workloads.in_files(folder)), folder)
        times = best(job, lambda: peers.leapfrog(members, [START + 100]), seconds=6)
        row("the same, with its tables read from CSV files", "leapfrog-py, looped", *times, at_least=2.5)
        job.say_stages()
        job = Job(workloads.draws, folder)
        row(
            "whole job: 1,000 draws",
            "the run",
            *best(job, partial(popstep.project, workloads.draws())),
            at_most=7,
        )
        job.say_stages()


def checks():
    cases = {}
    for keep in ("final", "indicators", "population"):
        cases |= {
            f'4,096 members, "{keep}"': partial(scenario, 64, 64, keep=keep, migration_timing="end"),
            f'1,000 draws, "{keep}"': partial(workloads.draws, keep=keep),
            f'100 TFRs to convergence, "{keep}"': partial(workloads.converging, keep=keep),
            f'400 regions, "{keep}"': lambda keep=keep: workloads.regions(400).replace({"output.keep": keep}),
            f'McKendrick, "{keep}"': partial(scenario, 32, 8, 101, 100, 1, 4, keep, scheme="mckendrick"),
        }
    for feature in ("cohort", "profiles", "origins"):
        cases[f"1,024 members with {feature}"] = lambda feature=feature: workloads.featured(
            scenario(32, 32, groups=4, keep="indicators"), feature
        )
    for name, load in cases.items():
        one = load()
        result = popstep.project(one)
        times = best(partial(popstep.verify, result), partial(popstep.project, one), seconds=1, least=2)
        row(f"`verify`: {name}", "the run", *times, at_most=8)


def limits():
    for name, one, most in (
        ("1,000 draws", workloads.draws(), 10),
        ("4,096 members", scenario(64, 64, migration_timing="end"), 10),
        ("400 regions of 4 groups", workloads.regions(400, groups=4), 5),
    ):
        times = best(partial(popstep.stationary, one), partial(popstep.project, one), least=2)
        row(f"`stationary`: {name}", "the run of 100 years", *times, at_most=most)
    origins = popstep.load("origins")
    times = best(partial(popstep.stationary, origins), partial(popstep.project, origins))
    row('`stationary("origins")`', "its run to convergence", *times, at_most=1)


def loops():
    """A notebook or an optimiser changes one level, and runs again."""
    germany, values = popstep.load("germany-2000", {"run.until": 2100}), count(1)
    for key, start in (("fertility.tfr", 1.4), ("immigration.total", 600_000), ("mortality.e0", 80)):

        def again(key=key, start=start):
            return popstep.project(germany.replace({key: start * (1 + 1e-5 * next(values))}))

        times = best(again, partial(popstep.project, germany), rounds=100)
        row(f"`replace` of {key}, then `project`", "`project` alone", *times, at_most=5)


def command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert not app(list(map(str, arguments)), standalone_mode=False)


def stored(one, folder, name):
    """A scenario as a file that the commands take."""
    popstep.project(one.replace({"output.keep": "final"}), output=Path(folder, f"{name}.nc"))
    return Path(folder, f"{name}.nc")


def reports():
    with tempfile.TemporaryDirectory() as folder:
        germany, result, page = (Path(folder, name) for name in ("germany.nc", "result.nc", "page.html"))
        command("run", "germany-2000", "-o", germany)
        for name, one in (("10,000 draws", workloads.draws(10_000)), ("400 regions", workloads.regions(400))):
            source = stored(one, folder, "source")
            run, small, large = best(
                partial(command, "run", source, "--set", "output.keep=indicators", "-o", result),
                partial(command, "report", germany, "-o", page),
                partial(command, "report", result, "-o", page),
                seconds=0,
                least=1,
            )
            row(f"`report`: {name}", "`run`, plus the report on germany-2000", large, run + small, at_most=2)


def growth():
    base = {"tfrs": 32, "scales": 8, "years": 200, "groups": 4, "keep": "indicators"}
    with tempfile.TemporaryDirectory() as folder:
        for what, small, large in (
            ("members", partial(scenario, **base), partial(scenario, **base | {"scales": 80})),
            ("years", partial(scenario, **base), partial(scenario, **base | {"years": 2000})),
            ("regions", partial(workloads.regions, 40), partial(workloads.regions, 400)),
        ):
            times = best(Job(large, folder), Job(small, folder), least=2)
            row(f"whole job: ten times the {what}", "the smaller job", *times, at_most=12)
        dense = stored(workloads.regions(100, 99, groups=4), folder, "dense")
        arguments = "run", dense, "--set", "output.keep=population", "-o", Path(folder, "result.nc")
        memory_row("`run`: 100 regions with dense moves", *peak_memory("-m", "popstep", *arguments), 0.8e9)


SECTIONS = whole, checks, limits, loops, reports, growth
