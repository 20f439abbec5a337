"""The threads that step one member together, and their working memory. See `kernel/team.py`."""

import ctypes
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np

from popstep.engine.extras import by_address
from popstep.engine.inputs import aligned
from popstep.engine.kernel import layout as at
from popstep.engine.kernel.moves import FLOWS
from popstep.engine.kernel.team import MARK
from popstep.engine.kernel.tile import BANDS, spare_cells, tile_cells
from popstep.engine.kernel.transfer import room_cells
from popstep.engine.mobility import NO_MOVES

_GONE = 2**62
"""The mark of a thread for which nobody is to wait."""


@dataclass(frozen=True)
class Seat:
    """One thread's arguments. `first_row` is the place of its tile's rows among all."""

    shape: at.Shape
    moves: at.MovePlan
    team: at.Team
    first_row: int


class Crew:
    """Up to `threads` seats for a member of `regions`, `abreast` to a vector, and the memory that they share.

    `shape` and `moves` are those of one tile with all regions. `copies` is a tile's room for inputs.
    """

    def __init__(
        self,
        shape: at.Shape,
        moves: at.MovePlan | None,
        lanes: int,
        abreast: int,
        regions: int,
        copies: int,
        threads: int,
    ) -> None:
        self.lanes, self.abreast, self.each = lanes, abreast, -(-shape.regions // threads)
        firsts = range(0, shape.regions, self.each)
        shapes = [with_regions(shape, min(self.each, shape.regions - first)) for first in firsts]
        cells = tile_cells(shapes[0]) + copies
        self.marks = aligned(lambda size: np.zeros(size, np.int64), (len(shapes) + 1, MARK))
        tiles = aligned(np.empty, (len(shapes), cells, lanes))
        terms = np.empty(regions * max(shape.ages, shape.profiles, BANDS) if abreast > 1 else 0)
        self._held = [tiles, terms]
        team = at.Team(len(shapes), 0, abreast, 0, regions, tiles, cells, terms, self.marks, _give_way())
        moves = moves and self._placed(moves, shape)
        self.seats = [
            Seat(
                own,
                self._own_moves(moves, own) if moves else NO_MOVES,
                by_address(team._replace(place=place, first_region=first * abreast)),
                first * shape.groups * shape.sexes,
            )
            for place, (first, own) in enumerate(zip(firsts, shapes, strict=True))
        ]

    def _placed(self, moves: at.MovePlan, shape: at.Shape) -> at.MovePlan:
        """With the movers' places for their units, and the room for the team's flows."""
        region, group = np.divmod(moves.places, shape.groups)
        if moves.ages_in_lanes:
            region, lane = np.divmod(region, self.abreast)
            tile, region = np.divmod(region, self.each)
        else:
            tile = lane = np.zeros_like(region)
        places = np.stack([tile, (region * shape.groups + group) * shape.sexes, lane], 1).astype(np.int64)
        flows = np.empty(moves.ages_in_lanes * -(-shape.ages // at.BAND) * moves.movers * FLOWS)
        self._held += [places, flows]
        return moves._replace(places=places, flows=flows)

    def _own_moves(self, moves: at.MovePlan, shape: at.Shape) -> at.MovePlan:
        """Moves that join no regions are the same in each, so the first regions' serve any tile."""
        if moves.ages_in_lanes:
            bands, lanes = -(-shape.ages // at.BAND), at.BAND
        else:
            bands, lanes = shape.ages, self.lanes
            moves = moves._replace(movers=int((moves.places[:, at.ROW] < shape.rows).sum()))
        self._held.append(room := aligned(np.zeros, (room_cells(moves, bands), lanes)))
        return by_address(moves._replace(room=room))

    def run(self, work: Callable[[Seat], None]) -> None:
        """`work` in every seat at once. If one fails, the others end their year, and its error is raised."""
        if len(self.seats) == 1:
            return work(self.seats[0])

        def take(seat: Seat) -> None:
            try:
                work(seat)
            except BaseException:
                self._call_off()
                raise
            finally:
                self.marks[seat.team.place, 0] = _GONE

        with ThreadPoolExecutor(len(self.seats) - 1, "popstep") as pool:
            try:
                others = [pool.submit(take, seat) for seat in self.seats[1:]]
            except BaseException:  # The system has no more threads.
                self._call_off()
                self.marks[:-1, 0] = _GONE
                raise
            take(self.seats[0])
        for other in others:
            other.result()

    def _call_off(self) -> None:
        self.marks[-1, 0] = 1


def with_regions(shape: at.Shape, regions: int) -> at.Shape:
    """The shape of a tile that has only so many regions."""
    rows, kept_rows = (count // shape.regions * regions for count in (shape.rows, shape.kept_rows))
    shape = shape._replace(regions=regions, rows=rows, kept_rows=kept_rows)
    return shape._replace(spare=spare_cells(shape))


@cache
def _give_way() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0
