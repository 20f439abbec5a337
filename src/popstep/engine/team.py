"""The threads that step one member together, and their working memory. See `kernel/team.py`."""

import ctypes
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from popstep._addresses import address, aligned
from popstep.engine.extras import by_address
from popstep.engine.kernel import layout as at
from popstep.engine.kernel.moves import FLOWS
from popstep.engine.kernel.team import MARK
from popstep.engine.kernel.tile import BANDS, tile_cells
from popstep.engine.kernel.transfer import room_cells
from popstep.engine.shape import with_regions

_GONE = 2**62
"""The mark of a thread for which nobody is to wait."""


class ThreadWork(NamedTuple):
    """One thread's arguments."""

    shape: at.Shape
    inputs: at.InputOffsets
    moves: at.MovePlan
    team: at.Team


@dataclass(frozen=True)
class TeamPlan:
    """A member's regions shared out between threads. It lacks their working memory."""

    by_thread: list[ThreadWork]
    lanes: int

    @classmethod
    def of(cls, whole: ThreadWork, lanes: int, threads: int) -> "TeamPlan":
        """The `whole` work, shared between up to so many `threads`."""
        shape, inputs, moves, team = whole
        each, rows = -(-shape.regions // threads), shape.groups * shape.sexes
        firsts, by_thread = range(0, shape.regions, each), []
        cells = tile_cells(with_regions(shape, each)) + int(inputs.copied.sum())
        moves = _placed(moves, shape, team.abreast, each) if shape.moves else moves
        for place, first in enumerate(firsts):
            own, later = with_regions(shape, min(each, shape.regions - first)), slice(first * rows, None)
            by_thread.append(
                ThreadWork(
                    own,
                    inputs._replace(by_row=inputs.by_row[later], migrates=inputs.migrates[later]),
                    _within(moves, own) if shape.moves else moves,
                    team._replace(
                        size=len(firsts), place=place, first_region=first * team.abreast, tile_cells=cells
                    ),
                )
            )
        return cls(by_thread, lanes)

    def run(self, work: Callable[[ThreadWork], None]) -> None:
        """`work` on all threads at once. If one fails, the others end their year; its error is raised."""
        shape, _, moves, team = self.by_thread[0]
        # The kernel has only the addresses of these, which must therefore outlive its calls.
        memory = {
            "tiles": aligned(np.empty, (team.size * team.tile_cells, self.lanes)),
            "marks": np.zeros((team.size + 1, MARK), np.int64),
        }
        if team.abreast > 1:
            memory["terms"] = np.empty(team.all_regions * max(shape.ages, shape.profiles, BANDS))
        shared: dict[str, Any] = {name: address(array) for name, array in memory.items()}
        by_thread = [
            ThreadWork(*thread[:-1], thread.team._replace(give_way=_give_way(), **shared))
            for thread in self.by_thread
        ]
        if shape.moves:
            bands = -(-shape.ages // at.BAND) if moves.ages_in_lanes else shape.ages
            lanes = at.BAND if moves.ages_in_lanes else self.lanes
            flows = np.empty(moves.ages_in_lanes * bands * moves.movers * FLOWS)
            rooms = aligned(np.zeros, (team.size, room_cells(moves, bands), lanes))
            by_thread = [
                thread._replace(moves=by_address(thread.moves._replace(room=room, flows=flows)))
                for thread, room in zip(by_thread, rooms, strict=True)
            ]
        if team.size == 1:
            work(by_thread[0])
        else:
            _together(work, by_thread, memory["marks"][:, 0])


def _together(work: Callable[[ThreadWork], None], by_thread: list[ThreadWork], marks: np.ndarray) -> None:
    """The last of the `marks` calls the work off."""

    def take(thread: ThreadWork) -> None:
        try:
            work(thread)
        except BaseException:
            marks[-1] = 1
            raise
        finally:
            marks[thread.team.place] = _GONE

    with ThreadPoolExecutor(len(by_thread) - 1, "popstep") as pool:
        try:
            others = [pool.submit(take, thread) for thread in by_thread[1:]]
        except BaseException:  # The system has no more threads.
            marks[:] = _GONE
            raise
        take(by_thread[0])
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


@cache
def _give_way() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0
