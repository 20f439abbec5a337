"""The threads that step one member together, and their working memory. See `kernel/team.py`."""

import ctypes
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from popstep._addresses import address
from popstep.engine.extras import by_address
from popstep.engine.inputs import aligned
from popstep.engine.kernel import layout as at
from popstep.engine.kernel.moves import FLOWS
from popstep.engine.kernel.team import MARK
from popstep.engine.kernel.tile import BANDS, spare_cells, tile_cells
from popstep.engine.kernel.transfer import room_cells

_GONE = 2**62
"""The mark of a thread for which nobody is to wait."""


class Seat(NamedTuple):
    """One thread's arguments."""

    shape: at.Shape
    inputs: at.InputOffsets
    moves: at.MovePlan
    team: at.Team


@dataclass(frozen=True)
class Crew:
    """A member's regions shared out between threads. The seats lack their working memory."""

    seats: list[Seat]
    lanes: int

    @classmethod
    def of(cls, whole: Seat, lanes: int, threads: int) -> "Crew":
        """Up to `threads` seats, for the work of one seat that has the `whole`."""
        shape, inputs, moves, team = whole
        each, rows = -(-shape.regions // threads), shape.groups * shape.sexes
        firsts, seats = range(0, shape.regions, each), []
        cells = tile_cells(with_regions(shape, each)) + int(inputs.copied.sum())
        moves = _placed(moves, shape, team.abreast, each) if shape.moves else moves
        for place, first in enumerate(firsts):
            own, later = with_regions(shape, min(each, shape.regions - first)), slice(first * rows, None)
            seats.append(
                Seat(
                    own,
                    inputs._replace(by_row=inputs.by_row[later], migrates=inputs.migrates[later]),
                    _within(moves, own) if shape.moves else moves,
                    team._replace(
                        size=len(firsts), place=place, first_region=first * team.abreast, tile_cells=cells
                    ),
                )
            )
        return cls(seats, lanes)

    def run(self, work: Callable[[Seat], None]) -> None:
        """`work` in every seat at once. If one fails, the others end their year, and its error is raised."""
        shape, _, moves, team = self.seats[0]
        # The kernel has only the addresses of these, which must therefore outlive its calls.
        memory = {
            "tiles": aligned(np.empty, (team.size * team.tile_cells, self.lanes)),
            "marks": np.zeros((team.size + 1, MARK), np.int64),
        }
        if team.abreast > 1:
            memory["terms"] = np.empty(team.all_regions * max(shape.ages, shape.profiles, BANDS))
        shared: dict[str, Any] = {name: address(array) for name, array in memory.items()}
        seats = [Seat(*seat[:-1], seat.team._replace(give_way=_give_way(), **shared)) for seat in self.seats]
        if shape.moves:
            bands, lanes = (
                (-(-shape.ages // at.BAND), at.BAND) if moves.ages_in_lanes else (shape.ages, self.lanes)
            )
            flows = np.empty(moves.ages_in_lanes * bands * moves.movers * FLOWS)
            rooms = aligned(np.zeros, (team.size, room_cells(moves, bands), lanes))
            seats = [
                seat._replace(moves=by_address(seat.moves._replace(room=room, flows=flows)))
                for seat, room in zip(seats, rooms, strict=True)
            ]
        if team.size == 1:
            work(seats[0])
        else:
            _together(work, seats, memory["marks"][:, 0])


def _together(work: Callable[[Seat], None], seats: list[Seat], marks: np.ndarray) -> None:
    """The last of the `marks` calls the work off."""

    def take(seat: Seat) -> None:
        try:
            work(seat)
        except BaseException:
            marks[-1] = 1
            raise
        finally:
            marks[seat.team.place] = _GONE

    with ThreadPoolExecutor(len(seats) - 1, "popstep") as pool:
        try:
            others = [pool.submit(take, seat) for seat in seats[1:]]
        except BaseException:  # The system has no more threads.
            marks[:] = _GONE
            raise
        take(seats[0])
    for other in others:
        other.result()


def _placed(moves: at.MovePlan, shape: at.Shape, abreast: int, each: int) -> at.MovePlan:
    """With the movers' places for their units, where a tile has `each` vectors of regions."""
    region, group = np.divmod(moves.places, shape.groups)
    tile = lane = np.zeros_like(region)
    if moves.ages_in_lanes:
        region, lane = np.divmod(region, abreast)
        tile, region = np.divmod(region, each)
    row = (region * shape.groups + group) * shape.sexes
    return moves._replace(places=np.stack([tile, row, lane], 1, dtype=np.int64))


def _within(moves: at.MovePlan, shape: at.Shape) -> at.MovePlan:
    """Moves that join no regions are the same in each, so those of the first regions serve any tile."""
    if moves.ages_in_lanes:
        return moves
    return moves._replace(movers=int((moves.places[:, at.ROW] < shape.rows).sum()))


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
