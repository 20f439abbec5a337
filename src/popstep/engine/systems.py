"""Moves at hazards as systems: the sets of units that their edges join."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popstep.model import AGE, GROUP, REGION, SEX, Field, Index, Moves


@dataclass(frozen=True)
class System:
    """Some units and the edges between them, in the order of their destinations.

    Moves between regions are often the same system for every group, and moves between groups are the same in
    every region. So a system has copies.
    """

    copies: Index
    """The units of each copy. An edge's ends are places among them."""
    origin: Index
    destination: Index
    table_place: Index
    level_place: Index
    """Each edge's place among the pairs and groups of the hazards' table, and of their level."""

    @property
    def size(self) -> int:
        return int(self.copies.shape[1])

    @cached_property
    def spans(self) -> "Spans":
        return Spans.of(self)


@dataclass(frozen=True)
class Spans:
    """Which entries of a system's matrices are kept: in each row, one run of columns that has all but zeros.

    The units are put in an `order` in which nobody moves to a later one, but within a ring of units that all
    reach each other. Two rows of one ring are partners, which the kernel takes together.
    """

    order: Index
    first: Index
    end: Index
    partner: Index
    """By row: its run of columns, and whether the next row is its partner."""

    @classmethod
    def of(cls, system: System) -> "Spans":
        reached = np.eye(system.size, dtype=bool)
        reached[system.destination, system.origin] = True
        while not reached.all():
            ways = reached.astype(np.float32)
            before, reached = reached, ways @ ways > 0
            if np.array_equal(before, reached):
                break
        ring = (reached & reached.T).argmax(1)
        order = np.lexsort((ring, -reached.sum(1)))
        reached, ring, rows = reached[order][:, order], ring[order], np.arange(system.size)
        with_next = np.append(ring[1:] == ring[:-1], False)
        first_of_ring = reached.argmax(1)
        alone = (first_of_ring == rows) & ~with_next
        partner = with_next & ((rows - first_of_ring) % 2 == 0)
        return cls(order, first_of_ring + alone, system.size - reached[:, ::-1].argmax(1), partner)

    @property
    def entries(self) -> int:
        return int((self.end - self.first).sum())

    @property
    def places(self) -> Index:
        """The entries' places in a flat matrix."""
        columns = np.arange(len(self.order))
        return np.flatnonzero((self.first[:, None] <= columns) & (columns < self.end[:, None]))


def systems_of(moves: Moves, regions: int, groups: int) -> tuple[list[System], float]:
    """The systems, and the highest total hazard at which any unit is left. Unused edges are left out."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    fields = moves.hazard.table, moves.hazard.level
    places = [_places(field, moves, groups) for field in fields]
    tables, levels = (field.flat.max((0, 1, SEX, AGE)).ravel() for field in fields)
    peak, units = tables[places[0]] * levels[places[1]], regions * groups
    edges = np.stack([moves.origin, moves.destination, *places])[:, peak > 0]
    if not edges.size:
        return [], 0.0
    graph = coo_array((np.ones(edges.shape[1]), (edges[0], edges[1])), (units, units))
    _, label = connected_components(graph, directed=False)
    edges = edges[:, np.lexsort((edges[0], edges[1], label[edges[0]]))]
    alike: dict[bytes, tuple[Index, list[Index]]] = {}
    for own in np.split(edges, np.flatnonzero(np.diff(label[edges[0]])) + 1, 1):
        members = np.flatnonzero(np.bincount(own[:2].ravel()))
        own = np.concatenate([np.searchsorted(members, own[:2]), own[2:]])
        alike.setdefault(own.tobytes(), (own, []))[1].append(members)
    systems = [System(np.array(copies), *own) for own, copies in alike.values()]
    return systems, float(np.bincount(moves.origin, peak).max())


def _places(field: Field, moves: Moves, groups: int) -> Index:
    pairs, own_groups = field.values.shape[REGION], field.values.shape[GROUP]
    return (moves.pair % pairs * own_groups + moves.origin % groups % own_groups).astype(np.int64)
