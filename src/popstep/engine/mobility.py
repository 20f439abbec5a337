"""A model's moves at hazards as the kernel's `MovePlan` and its inputs."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from popstep.engine.inputs import AgeCells, KernelInput
from popstep.engine.kernel import layout as at
from popstep.engine.kernel.transfer import OWN_VALUES
from popstep.engine.systems import System, systems_of
from popstep.engine.transitions import Uniformisation, in_bands, matrices
from popstep.model import AGE, REGION, SEX, TIME, Field, Index, Model, Space

_MATRIX_UNITS = 1_000
_MATRIX_VALUES = 80_000_000
"""No larger system has matrices, and no more of their values are held at once."""
_USUAL_STEPS = 100
NO_MOVES = at.MovePlan._make([0] * len(at.MovePlan._fields))._replace(
    ceiling=0.0, table=at.Banded(0, 0), level=at.Banded(0, 0)
)


@dataclass(frozen=True)
class Mobility:
    """The moves, and the cheaper way to take them: by the series, or by matrices made beforehand."""

    space: Space
    steps: int
    """About how many a run takes."""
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
        if not systems:
            return None
        series = Uniformisation.of(highest, grid.duration / 2)
        return cls(model.space, max(_USUAL_STEPS, model.settled), fields, systems, series)

    @cached_property
    def between_regions(self) -> bool:
        groups = len(self.space.groups)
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
        values = sum(2 * one.spans.entries + OWN_VALUES * one.size for one in self.systems)
        return self._sexes_and_ages * values

    def _work(self, by_matrix: bool) -> int:
        """For one member, age and step. The unit is an entry's share of a product, about 0.1 ns."""
        products = 3 if by_matrix else 2 * (len(self.series.weights) + 3)
        entries = [one.spans.entries if by_matrix else len(one.origin) for one in self.systems]
        pairs = zip(self.systems, entries, strict=True)
        return products * sum(len(one.copies) * (count + 3 * one.size) for one, count in pairs)

    @cached_property
    def by_matrix(self) -> bool:
        if max(system.size for system in self.systems) > _MATRIX_UNITS:
            return False
        space, periods = self.space, len(np.union1d(*[field.starts for field in self.fields]))
        values = periods * self._matrix_values
        if values > _MATRIX_VALUES:
            return False
        # Matrices too many to hold are made again for each block, which may be one member.
        made = self.variants if self.variants * values <= _MATRIX_VALUES else space.members
        making = sum(1.5 * one.size**3 + 150 * one.size**2 + 3_000 for one in self.systems)
        uses = space.members * len(space.ages) * self.steps
        saved = uses * (self._work(by_matrix=False) - self._work(by_matrix=True))
        return made * periods * self._sexes_and_ages * making < saved

    @property
    def work(self) -> int:
        """Of one member's step, in cells of a step without moves."""
        return self._work(self.by_matrix) * len(self.space.ages) // 5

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

    def arguments(self, ages_in_lanes: bool) -> tuple[at.MovePlan, dict[int, KernelInput]]:
        """The plan and its inputs. It lacks working memory, and has the movers' units for their places."""
        band = at.BAND if ages_in_lanes else 1
        fields, sources = self._for_matrices(band) if self.by_matrix else self._for_series(band)
        sources = [replace(one, rows="none", lanes=one.sample.values.shape[AGE]) for one in sources]
        fields |= {
            "by_matrix": int(self.by_matrix),
            "ages_in_lanes": int(ages_in_lanes),
            "movers": len(fields["places"]),
            "table": _strides(sources[0]),
            "level": _strides(sources[-1]),
        }
        return NO_MOVES._replace(**fields), dict(enumerate(sources, at.MOVES))

    def _copies(self) -> list[tuple[int, Index]]:
        """Each copy's system and units, in the order of their first units."""
        copies = [(n, units) for n, system in enumerate(self.systems) for units in system.copies]
        return sorted(copies, key=lambda copy: copy[1][0])

    def _for_matrices(self, band: int) -> tuple[dict[str, Any], list[KernelInput]]:
        """The copies of a system share its values."""
        second_matrix = sum(system.spans.entries for system in self.systems)
        records, first_value, first_own = [], 0, 2 * second_matrix
        for system in self.systems:
            spans, counts = system.spans, system.spans.end - system.spans.first
            values = first_value + np.cumsum(counts) - counts
            own = first_own + OWN_VALUES * np.arange(system.size)
            records.append(np.stack([spans.first, spans.end, values, own, spans.partner], 1))
            first_value, first_own = first_value + spans.entries, first_own + OWN_VALUES * system.size
        copies = self._copies()
        sizes = np.array([len(units) for _, units in copies])
        entries = np.concatenate([records[n] for n, _ in copies], dtype=np.int64)
        entries[:, [at.FIRST, at.END]] += np.repeat(np.cumsum(sizes) - sizes, sizes)[:, None]
        fields = {
            "places": np.concatenate([units[self.systems[n].spans.order] for n, units in copies]),
            "entries": entries,
            "second_matrix": second_matrix,
            "one_way": int(not entries[:, at.PARTNER].any()),
        }
        build = partial(matrices, self.systems, self.series, band)
        return fields, [KernelInput.of(build, *self.fields, at_once=_MATRIX_VALUES)]

    def _for_series(self, band: int) -> tuple[dict[str, Any], list[KernelInput]]:
        """Each copy has edges of its own. Their values are laid out in the order in which they are read."""
        copies, edges, movers = self._copies(), [], 0
        for n, units in copies:
            one = self.systems[n]
            edges.append([movers + one.origin, movers + one.destination, one.table_place, one.level_place])
            movers += len(units)
        origin, destination, *places = np.concatenate(edges, 1, dtype=np.int64)
        starts = np.searchsorted(destination, np.arange(movers + 1))
        entries = np.zeros((movers, at.ENTRIES), np.int64)
        entries[:, at.FIRST], entries[:, at.END] = starts[:-1], starts[1:]
        fields = {
            "places": np.concatenate([units for _, units in copies]),
            "entries": entries,
            "origin": origin,
            "ceiling": self.series.ceiling,
            "terms": len(self.series.weights),
            "weights": self.series.weights,
            "tails": self.series.tails,
        }
        sources = []
        for name, field, place in zip(("table_place", "level_place"), self.fields, places, strict=True):
            numbers, order = pd.factorize(place)
            fields[name] = numbers.astype(np.int64)
            sources.append(KernelInput.of(partial(in_bands, band, order), field))
        return fields, sources


def _strides(source: KernelInput) -> at.Banded:
    bands, sexes, values, _ = source.sample.values.shape[REGION:]
    return at.Banded(sexes * values if bands > 1 else 0, values if sexes > 1 else 0)
