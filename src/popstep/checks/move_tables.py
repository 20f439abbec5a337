"""Moves at hazards as the lists that `lexis/moves.py` and `lexis/matrices.py` read."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from popstep._addresses import aligned
from popstep.checks.transitions import Transitions, whole_lines
from popstep.model import AGE, REGION, Array, Index, Moves

if TYPE_CHECKING:
    from popstep.checks.tables import Tables


def add_moves(tables: "Tables", moves: Moves) -> int:
    """It returns how many rows need room to be moved in."""
    transitions = tables.transitions
    if transitions and transitions[0].ways is None:
        return _add_matrices(tables, transitions)
    units = np.unique(
        np.concatenate([one.sets.ravel() for one in transitions or ()] or [moves.origin, moves.destination])
    )
    movers = by_sex(units, units, tables.rows[2])[2]
    links = (
        np.concatenate([_ways(tables, one) for one in transitions]) if transitions else _edges(tables, moves)
    )
    links[:, :2] = np.searchsorted(movers, links[:, :2])
    links = links[np.argsort(links[:, 0] != links[:, 1], kind="stable")]
    tables.set(movers=tables.listed(movers), padded=tables.padded)
    tables.set(**{"ways" if transitions else "moves": tables.listed(links)})
    return len(movers)


def by_sex(origin: Index, destination: Index, sexes: int) -> tuple[Index, Index, Index, Index]:
    """Pairs of units as pairs of rows: the number of each one's pair, its sex, and its two rows."""
    pair, sex = np.divmod(np.arange(len(origin) * sexes), sexes)
    return pair, sex, origin[pair] * sexes + sex, destination[pair] * sexes + sex


def _edges(tables: "Tables", moves: Moves) -> Index:
    _, groups, sexes = tables.rows
    edge, sex, origin, destination = by_sex(moves.origin, moves.destination, sexes)
    number = tables.add_schedule(moves.hazard, _padded, (moves.pair[edge], moves.origin[edge] % groups, sex))
    table, level = (one.by_row for one in tables.inputs[number:])
    return np.stack(np.broadcast_arrays(origin, destination, number, table, level), 1)


def _padded(values: Array) -> Array:
    """With zeros after the last age, up to a whole cache line. Values without ages stay without."""
    ages = values.shape[AGE]
    rows = aligned(np.zeros, (*values.shape[:AGE], whole_lines(ages) if ages > 1 else 1))
    rows[..., :ages] = values
    return rows


def _ways(tables: "Tables", transitions: Transitions) -> Index:
    assert transitions.ways
    destinations, origins = (transitions.sets[:, places].ravel() for places in transitions.ways)
    pair, sex, origin, destination = by_sex(origins, destinations, tables.rows[2])
    places = np.arange(2)[:, None], pair % len(transitions.ways[0]), sex
    number = tables.add(transitions.shares, partial(_at_every_age, tables.ages), places)
    return np.stack(np.broadcast_arrays(origin, destination, number, *tables.inputs[number].by_row), 1)


def _at_every_age(ages: int, values: Array) -> Array:
    return np.broadcast_to(values, (*values.shape[:AGE], ages))


def _add_matrices(tables: "Tables", transitions: list[Transitions]) -> int:
    records, rows, sexes = [], 0, tables.rows[2]
    for one in transitions:
        sets, size = one.sets.shape
        _, own_sexes, own_ages, entries = one.shares.values.shape[REGION:]
        by_age = entries if own_ages > 1 else 0
        by_own_sex = own_ages * entries if own_sexes > 1 else 0
        number = tables.add(one.shares, None, (np.zeros(1, np.int64),) * 3)
        women = tables.hold(one.sets * sexes)
        records.append([number, sets, size, women, own_sexes * own_ages * entries, by_own_sex, by_age])
        rows += sets * sexes * whole_lines(size)
    tables.set(matrices=tables.listed(np.array(records)))
    return rows
