"""The convergence of docs/methods.md, judged from the path alone.

Every few years the monitor measures three changes, each summed over all cells: in the population, in its
structure, and in its own change. The first dies away if the population becomes stationary, the second if it
becomes stable, the third if it grows linearly. A change that shrinks by a ratio q has q / (1 - q) times
itself still to come, and that is the distance from the limit.
"""

import numpy as np

from popstep._compiled import compiled, inlined

from .compiler.lanes import Lanes, Pointer, magnitude, one_lane, width_of, zeros
from .layout import CONVERGED_STEP, DISTANCE, LINEAR, REGIME, STABLE, STATIONARY, SUMMARIES, Shape
from .migration import net_counts
from .team import add_up
from .tile import HISTORY, Tile

_TOTAL, _MIGRANTS = SUMMARIES, SUMMARIES + 1
_CHANGE, _STRUCTURE, _BEND = range(0, 3 * HISTORY, HISTORY)
"""Where each change's measurements begin in the history, with the newest."""
_RECENT, _MIDDLE, _OLDEST = range(3)
_SPAN = HISTORY // 3
"""Measurements are summed over about a generation, which evens out the echo's ups and downs."""
_ROUNDING = 2e-15


@compiled
def monitor(tile: Tile, shape: Shape, step: int, tolerance: float) -> bool:
    """Take a measurement, note the members that have converged, and say whether all have."""
    zero, taken = zeros(tile.people), (step - shape.settled) // shape.window
    cells, sums = shape.groups * shape.sexes * shape.ages, tile.spare
    for region in range(shape.regions):
        total = zero
        for cell in range(region * cells, (region + 1) * cells):
            total += tile.people[cell]
        sums[region] = total
    total = add_up(tile, shape, sums, 1)[0]
    if taken == 0:
        for cell in range(shape.regions * cells):
            tile.earlier[cell].people, tile.earlier[cell].change = tile.people[cell], zero
        tile.summary[_TOTAL], tile.summary[_MIGRANTS] = total, _all_migrants(tile, shape)
        return False
    now, before = 1.0 / total, 1.0 / tile.summary[_TOTAL]
    for region in range(shape.regions):
        change = structure = bend = zero
        for cell in range(region * cells, (region + 1) * cells):
            people, earlier = tile.people[cell], tile.earlier[cell]
            difference = people - earlier.people
            change += magnitude(difference)
            structure += magnitude(people * now - earlier.people * before)
            bend += magnitude(difference - earlier.change)
            earlier.people, earlier.change = people, difference
        sums[3 * region], sums[3 * region + 1], sums[3 * region + 2] = change, structure, bend
    changes = add_up(tile, shape, sums, 3)
    tile.summary[_TOTAL] = total
    for age in range(3 * HISTORY - 1, 0, -1):
        tile.history[age] = tile.history[age - 1]
    tile.history[_CHANGE], tile.history[_STRUCTURE], tile.history[_BEND] = changes[0], changes[1], changes[2]
    everyone = True
    for lane in range(width_of(tile.people)):
        everyone &= _judge(one_lane(tile.summary, lane), one_lane(tile.history, lane), taken, step, tolerance)
    return everyone


@inlined
def _all_migrants(tile: Tile, shape: Shape) -> Lanes:
    """The yearly counts of either sign."""
    if not shape.netted:
        net_counts(tile, shape, always=True)
    rows, leavers = shape.groups * shape.sexes, shape.everyone * shape.sexes * shape.ages
    for region in range(shape.regions):
        migrants = zeros(tile.people)
        for cell in range(region * leavers, (region + 1) * leavers):
            migrants += tile.leavers[cell]
        for row in range(region * rows, (region + 1) * rows):
            if tile.migrates[row]:
                for cell in range(row * shape.ages, (row + 1) * shape.ages):
                    migrants += magnitude(tile.net[cell])
        tile.spare[region] = migrants
    return add_up(tile, shape, tile.spare, 1)[0]


@compiled
def _judge(summary: Pointer[float], history: Pointer[float], taken: int, step: int, tolerance: float) -> bool:
    """One member's regime and its distance from the limit, and whether that is small enough."""
    if summary[REGIME] != 0:
        return True
    total, migrants, changes = summary[_TOTAL], summary[_MIGRANTS], history + _CHANGE
    regime, distance = STABLE, _still_to_come(history + _STRUCTURE, taken, size=1.0)
    if total == 0 and changes[0] == 0:
        regime, distance = STATIONARY, 0.0
    elif migrants != 0:
        # With migrants, a steady structure is the limit only if growth is leaving them behind.
        if not (taken >= HISTORY and _sum(changes, _RECENT) > _sum(changes, _MIDDLE) * (1 + 1e-6)):
            distance = np.inf
        linear = _still_to_come(history + _BEND, taken, total) / changes[0]
        if linear <= distance:
            regime, distance = LINEAR, linear
        # A population that emigration empties has no size of its own to be measured against.
        size = total if total > migrants else migrants
        stationary = _still_to_come(changes, taken, size) / size
        if stationary <= distance or stationary <= tolerance:
            regime, distance = STATIONARY, stationary
    summary[DISTANCE] = distance
    if distance <= tolerance:
        summary[REGIME], summary[CONVERGED_STEP] = float(regime), float(step)
    return distance <= tolerance


@compiled
def _sum(series: Pointer[float], span: int) -> float:
    total = 0.0
    for age in range(span * _SPAN, (span + 1) * _SPAN):
        total += series[age]
    return total


@compiled
def _still_to_come(series: Pointer[float], taken: int, size: float) -> float:
    """The sum of a series' future values, or infinity if it is not dying away."""
    newest, previous = series[0], series[1]
    if taken >= 2 and newest + previous <= _ROUNDING * size:
        return newest + previous
    if taken < HISTORY:
        return np.inf
    recent, middle = _sum(series, _RECENT), _sum(series, _MIDDLE)
    ratio, before = recent / middle, middle / _sum(series, _OLDEST)
    # A ratio on the rise is a slower decay coming into view: take it to go on rising.
    ratio = before if before > ratio else 2 * ratio - before
    return recent * ratio / (1 - ratio) + newest if ratio < 1 else np.inf
