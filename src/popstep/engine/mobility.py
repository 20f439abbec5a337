"""A model's moves at hazards as the kernel's `MovePlan` and its inputs."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod

import numpy as np

from popstep.engine.inputs import AgeCells, KernelInput
from popstep.engine.kernel import layout as at
from popstep.engine.systems import System, systems_of
from popstep.engine.transitions import OWN_VALUES, Uniformisation, in_bands, matrices
from popstep.model import AGE, REGION, SEX, TIME, Field, Index, Model

_MATRIX_UNITS = 1_000
_MATRIX_VALUES = 80_000_000
"""No larger system has matrices, and no more of their values are held at once."""
_USUAL_STEPS = 100


@dataclass(frozen=True)
class Mobility:
    """The moves, and the cheaper way to take them: by the series, or by matrices made beforehand."""

    model: Model
    fields: tuple[Field, Field]
    """The hazards' table and level."""
    systems: list[System]
    series: Uniformisation

    @classmethod
    def of(cls, model: Model, grid: AgeCells) -> "Mobility | None":
        """None if nobody ever moves."""
        if not model.moves:
            return None
        systems, highest = systems_of(model.moves, *model.space.cells[:2])
        fields = model.moves.hazard.table, model.moves.hazard.level
        return cls(model, fields, systems, Uniformisation.of(highest, grid.duration / 2)) if systems else None

    @cached_property
    def between_regions(self) -> bool:
        groups = len(self.model.space.groups)
        return any(np.ptp(system.copies[0] // groups) for system in self.systems)

    @cached_property
    def variants(self) -> int:
        """How many different hazards the members have."""
        return prod(np.broadcast_shapes(*[field.values.shape[:TIME] for field in self.fields]))

    @cached_property
    def _sexes_and_ages(self) -> int:
        """How many of them have hazards of their own."""
        return prod(max(field.values.shape[axis] for field in self.fields) for axis in (SEX, AGE))

    @cached_property
    def _matrix_values(self) -> int:
        """Of one member, in one step."""
        return self._sexes_and_ages * sum(
            2 * int(one.reached.sum()) + OWN_VALUES * one.size for one in self.systems
        )

    def _work(self, by_matrix: bool) -> int:
        """For one member, age and step. The unit is an entry's share of a product, about 0.1 ns."""
        products = 3 if by_matrix else 2 * (len(self.series.weights) + 3)
        entries = [int(one.reached.sum()) if by_matrix else len(one.origin) for one in self.systems]
        pairs = zip(self.systems, entries, strict=True)
        return products * sum(len(one.copies) * (count + 3 * one.size) for one, count in pairs)

    @cached_property
    def by_matrix(self) -> bool:
        if max(system.size for system in self.systems) > _MATRIX_UNITS:
            return False
        space, periods = self.model.space, len(np.union1d(*[field.starts for field in self.fields]))
        values = periods * self._matrix_values
        if values > _MATRIX_VALUES:
            return False
        # Matrices too many to hold are made again for each block, which may be one member.
        made = self.variants if self.variants * values <= _MATRIX_VALUES else space.members
        making = sum(1.5 * one.size**3 + 150 * one.size**2 + 3_000 for one in self.systems)
        uses = space.members * len(space.ages) * max(_USUAL_STEPS, self.model.settled)
        saved = uses * (self._work(by_matrix=False) - self._work(by_matrix=True))
        return made * periods * self._sexes_and_ages * making < saved

    @property
    def work(self) -> int:
        """Of one member's step, in cells of a step without moves."""
        return self._work(self.by_matrix) * len(self.model.space.ages) // 5

    @property
    def shares_matrices(self) -> bool:
        """Whether members side by side would read matrices between regions once for all."""
        return self.by_matrix and self.between_regions and self.variants == 1

    @property
    def tile_cells(self) -> int:
        """What the moves add to a tile of members."""
        if self.by_matrix:
            return self._matrix_values if self.variants > 1 else 0
        table = self.fields[0].values
        own = prod(table.shape[REGION:]) if prod(table.shape[:TIME]) > 1 else 0
        return own + 2 * sum(len(one.copies) * len(one.origin) for one in self.systems)

    def sources(self, ages_in_lanes: bool) -> dict[int, KernelInput]:
        band = at.BAND if ages_in_lanes else 1
        if self.by_matrix:
            build = partial(matrices, self.systems, self.series, band)
            made = [KernelInput.of(build, *self.fields, at_once=_MATRIX_VALUES)]
        else:
            made = [KernelInput.of(partial(in_bands, band), field) for field in self.fields]
        made = [replace(one, rows="none", lanes=one.sample.values.shape[AGE]) for one in made]
        return dict(enumerate(made, at.MOVES))

    def plan(self, sources: dict[int, KernelInput], ages_in_lanes: bool) -> at.MovePlan:
        """For all the model's units, which stand in for the `places`. It lacks the working memory."""
        own, units, entries = self._ways() if self.by_matrix else self._edges()
        return at.MovePlan(
            **own,
            by_matrix=int(self.by_matrix),
            ages_in_lanes=int(ages_in_lanes),
            movers=len(units),
            places=units,
            entries=entries,
            table=_strides(sources[at.MOVES]),
            level=_strides(sources.get(at.MOVES + at.LEVEL, sources[at.MOVES])),
            ceiling=self.series.ceiling,
            terms=len(self.series.weights),
            weights=self.series.weights,
            tails=self.series.tails,
            room=np.zeros(0),
            flows=np.zeros(0),
        )

    def _copies(self) -> list[tuple[int, Index]]:
        """Each copy's system and units, in the order of their first units."""
        copies = [(n, units) for n, system in enumerate(self.systems) for units in system.copies]
        return sorted(copies, key=lambda copy: copy[1][0])

    def _ways(self) -> tuple[dict, Index, Index]:
        """The copies of a system share its entries."""
        records, first_entry = [], 0
        second_matrix = sum(int(system.reached.sum()) for system in self.systems)
        first_own = 2 * second_matrix
        for system in self.systems:
            counts = system.reached.sum(1)
            ends, own = first_entry + np.cumsum(counts), first_own + OWN_VALUES * np.arange(system.size)
            records.append(np.stack([ends - counts, ends, 0 * ends, own], 1))
            first_entry, first_own = ends[-1], own[-1] + OWN_VALUES
        copies = self._copies()
        sizes = np.array([len(units) for _, units in copies])
        entries = np.concatenate([records[n] for n, _ in copies]).astype(np.int64)
        entries[:, 2] = np.repeat(np.cumsum(sizes) - sizes, sizes)
        origin = np.concatenate([np.nonzero(system.reached)[1] for system in self.systems]).astype(np.int64)
        fields = {
            "origin": origin,
            "second_matrix": second_matrix,
            "table_place": origin,
            "level_place": origin,
        }
        return fields, np.concatenate([units for _, units in copies]), entries

    def _edges(self) -> tuple[dict, Index, Index]:
        """Each copy has edges of its own."""
        copies, edges, first = self._copies(), [], 0
        for n, units in copies:
            one = self.systems[n]
            edges.append([first + one.origin, first + one.destination, one.table_place, one.level_place])
            first += len(units)
        origin, destination, table_place, level_place = np.concatenate(edges, 1, dtype=np.int64)
        starts = np.searchsorted(destination, np.arange(first + 1))
        entries = np.stack([starts[:-1], starts[1:], 0 * starts[1:], 0 * starts[1:]], 1).astype(np.int64)
        fields = {
            "origin": origin,
            "second_matrix": 0,
            "table_place": table_place,
            "level_place": level_place,
        }
        return fields, np.concatenate([units for _, units in copies]), entries


def _strides(source: KernelInput) -> at.Banded:
    bands, sexes, values, _ = source.sample.values.shape[REGION:]
    return at.Banded(sexes * values if bands > 1 else 0, values if sexes > 1 else 0)
