"""Times taken in turns, and their ratio as a row of the table."""

import subprocess
import sys
import time

missed = []


def best(*calls, rounds=15, seconds=3.0, least=3):
    """Each call's shortest time, after one call to warm it up."""
    times = [[] for _ in calls]
    for call in calls:
        call()
    began = time.perf_counter()
    while len(times[0]) < least or (len(times[0]) < rounds and time.perf_counter() - began < seconds):
        for call, taken in zip(calls, times, strict=True):
            start = time.perf_counter()
            result = call()
            taken.append(time.perf_counter() - start)
            del result
    return [min(taken) for taken in times]


def row(work, against, own, other, at_least=None, at_most=None):
    if at_least is not None:
        figure, met = f"{other / own:.1f}x as fast", other / own >= at_least
        target = f"at least {at_least}x" if at_least else ""
    else:
        figure, target = f"{own / other:.2f}x the time", f"at most {at_most}x" if at_most else ""
        met = not at_most or own / other <= at_most
    missed.extend([] if met else [work])
    times = (
        f"{own * 1e3:,.3g} ms, {other * 1e3:,.3g} ms"
        if max(own, other) < 1
        else f"{own:.2f} s, {other:.2f} s"
    )
    print(f"| {work} | {against} | {figure}{'' if met else ' (MISSED)'} | {target} | {times} |", flush=True)


def peak_memory(*arguments):
    """The most bytes that a Python process with these arguments holds, and the seconds that it takes."""
    # A small process in between, as a child's peak memory starts from its parent's.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    began = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", measure, sys.executable, *map(str, arguments)]))
    return peak * (1 if sys.platform == "darwin" else 1024), time.perf_counter() - began


def memory_row(work, peak, seconds, limit):
    missed.extend([work] if peak >= limit else [])
    figure = f"{peak / 1e9:.2f} GB at the peak{' (MISSED)' if peak >= limit else ''}"
    print(f"| {work} | | {figure} | under {limit / 1e9:g} GB | {seconds:.0f} s |", flush=True)
