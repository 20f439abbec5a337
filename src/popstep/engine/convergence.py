"""Convergence, judged in the kernel from the path alone.

Every few years the monitor measures three changes, each summed over all cells: in the population, in its
structure, and in its own change. The first dies away if the population becomes stationary, the second if it
becomes stable, the third if it grows linearly. A change that shrinks by a ratio q has q / (1 - q) times
itself still to come, and that is the distance from the limit.
"""

from typing import Any

import numpy as np

from popstep._compiled import compiled
from popstep.engine.lanes import magnitude, scalars, width_of, zeros
from popstep.engine.layout import (
    CONVERGED_STEP,
    DISTANCE,
    HISTORY,
    LINEAR,
    REGIME,
    STABLE,
    STATIONARY,
    SUMMARIES,
    Shape,
    Tile,
)
from popstep.engine.migration import net_counts

_TOTAL, _MIGRANTS = SUMMARIES, SUMMARIES + 1
_SPAN = HISTORY // 3
"""Measurements are summed over about a generation, which evens out the echo's ups and downs."""
_ROUNDING = 2e-15


@compiled
def monitor(tile: Tile, shape: Shape, step: int, tolerance: float) -> bool:
    """Take a measurement, note the members that have converged, and say whether all have."""
    zero, cells, taken = zeros(tile.state), shape.rows * shape.ages, (step - shape.settled) // shape.window
    total, change, structure, bend = zero, zero, zero, zero
    for cell in range(cells):
        total += tile.state[cell]
    if taken == 0:
        net_counts(tile, shape, True)
        migrants = zero
        for cell in range(cells):
            tile.earlier[2 * cell], tile.earlier[2 * cell + 1] = tile.state[cell], zero
            if tile.migrates[cell // shape.ages]:
                migrants += magnitude(tile.net[cell])
        tile.summary[_TOTAL], tile.summary[_MIGRANTS] = total, migrants
        return False
    now, before = 1.0 / total, 1.0 / tile.summary[_TOTAL]
    for cell in range(cells):
        people, earlier = tile.state[cell], tile.earlier[2 * cell]
        difference = people - earlier
        change += magnitude(difference)
        structure += magnitude(people * now - earlier * before)
        bend += magnitude(difference - tile.earlier[2 * cell + 1])
        tile.earlier[2 * cell], tile.earlier[2 * cell + 1] = people, difference
    tile.summary[_TOTAL] = total
    for age in range(3 * HISTORY - 1, 0, -1):
        tile.history[age] = tile.history[age - 1]
    tile.history[0], tile.history[HISTORY], tile.history[2 * HISTORY] = change, structure, bend
    width, everyone = width_of(tile.state), True
    for lane in range(width):
        everyone &= _judge(scalars(tile.summary), scalars(tile.history), lane, width, taken, step, tolerance)
    return everyone


@compiled
def _judge(
    summary: Any, history: Any, lane: int, width: int, taken: int, step: int, tolerance: float
) -> bool:
    if summary[REGIME * width + lane] != 0:
        return True
    total, migrants, change = summary[_TOTAL * width + lane], summary[_MIGRANTS * width + lane], history[lane]
    regime, distance = STABLE, _still_to_come(history, HISTORY * width + lane, width, taken, 1.0)
    if total == 0 and change == 0:
        regime, distance = STATIONARY, 0.0
    elif migrants != 0:
        # With migrants, a steady structure is the limit only if growth is leaving them behind.
        if not (
            taken >= HISTORY and _sum(history, lane, width, 0) > _sum(history, lane, width, 1) * (1 + 1e-6)
        ):
            distance = np.inf
        linear = _still_to_come(history, 2 * HISTORY * width + lane, width, taken, total) / change
        if linear <= distance:
            regime, distance = LINEAR, linear
        # A population that emigration empties has no size of its own to be measured against.
        size = total if total > migrants else migrants
        stationary = _still_to_come(history, lane, width, taken, size) / size
        if stationary <= distance or stationary <= tolerance:
            regime, distance = STATIONARY, stationary
    summary[DISTANCE * width + lane] = distance
    if distance <= tolerance:
        summary[REGIME * width + lane], summary[CONVERGED_STEP * width + lane] = regime, step
    return distance <= tolerance


@compiled
def _sum(history: Any, newest: int, width: int, span: int) -> float:
    total = 0.0
    for age in range(span * _SPAN, (span + 1) * _SPAN):
        total += history[newest + age * width]
    return total


@compiled
def _still_to_come(history: Any, newest: int, width: int, taken: int, size: float) -> float:
    """The sum of a series' future values, or infinity if it is not dying away."""
    last_two = history[newest] + history[newest + width]
    if taken >= 2 and last_two <= _ROUNDING * size:
        return last_two
    if taken < HISTORY:
        return np.inf
    recent, middle = _sum(history, newest, width, 0), _sum(history, newest, width, 1)
    ratio, before = recent / middle, middle / _sum(history, newest, width, 2)
    # A ratio on the rise is a slower decay coming into view: take it to go on rising.
    ratio = before if before > ratio else 2 * ratio - before
    return recent * ratio / (1 - ratio) + history[newest] if ratio < 1 else np.inf
