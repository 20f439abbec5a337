"""The stages from a scenario's keys to its inputs. Each serves again while what it is made from holds."""

from dataclasses import replace
from functools import partial

import xarray as xr

from popstep.model import Space, limits
from popstep.scenario.assembly.departures import departures
from popstep.scenario.inputs.axes import past_working_ages, space_of
from popstep.scenario.inputs.ensemble import aligned, ensemble_of
from popstep.scenario.inputs.grid import level_on_grid
from popstep.scenario.inputs.levels import (
    FOREIGN_BORN,
    WORKING_AGES,
    given_bounds,
    given_levels,
    resolve_level,
)
from popstep.scenario.inputs.past import past_of
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.inputs.sweeps import swept_level, swept_table
from popstep.scenario.keys import schema
from popstep.scenario.keys.dotted import Keys, level_of, outline, split_key
from popstep.scenario.stored.trend import taken_up

Inputs = dict[str, xr.DataArray]
_SHAPED_BY = {"mortality": "mortality.e0", "fertility": "fertility.mean_age"}
"""The levels that choose a model schedule, where a section has no table."""


class Stages:
    """`whole` is the same object for as long as only the values of levels change. `shared` is the same for as
    long as the keys that hold for every table do not."""

    def __init__(self, keys: Keys, settings: schema.Settings, sources: Sources) -> None:
        self.keys, self.settings, self.sources, self.memo = keys, settings, sources, sources.memo
        self.outline = outline(keys)
        self.whole = self.memo.get("whole", self.outline, object)
        self.shared = self.memo.get(
            "shared", [self.outline.get(key) for key in ("run", "groups", "sweep")], object
        )
        made_from = self.shared, self.outline["population"]
        self.space = sources.reused("axes", made_from, partial(space_of, settings, sources))
        sources.sexes = self.space.sexes

    def levels(self) -> Inputs:
        sources, found = self.sources, {}
        for key, value in given_levels(self.settings):
            make = partial(swept_level, key, value, self.settings.sweep, self.space, sources)
            found[key] = sources.reused(("level", key), (self.shared, self.space, value), make)
        return found

    def on_the_grid(self, levels: Inputs) -> tuple[Inputs, schema.Trend | None]:
        """The tables and `levels` on the run's ages, which `space` then has; and a stored fit's trend."""
        settings, sources, reused = self.settings, self.sources, self.sources.reused
        bound = (
            levels[WORKING_AGES].max().item() if WORKING_AGES in levels else settings.output.working_ages[1]
        )
        ages = past_working_ages(self.space.ages, bound, settings, sources)
        self.space = space = self.memo.get(
            "ages", (self.space, ages), partial(replace, self.space, ages=ages)
        )
        inputs = {key: table for key in settings.sections if (table := self._table(key, levels)) is not None}
        table = inputs["mortality"]
        inputs["mortality"], trend = reused(
            "taken up", (self.whole, space, table), partial(taken_up, table, settings, space, sources)
        )
        for key, level in levels.items():
            make = partial(level_on_grid, key, level, space, settings.run)
            inputs[key] = (
                level
                if key == FOREIGN_BORN
                else self.memo.get(("by age", key), (self.shared, space, level), make)
            )
        for key, value in given_bounds(settings):
            inputs[key] = reused(
                ("level", key),
                (self.shared, space, value),
                partial(resolve_level, key, value, space, sources),
            )
        from_fit = reused("departures", (self.whole, space), partial(departures, settings, space, sources))
        return inputs | {key: array for key, array in from_fit.items() if key not in inputs}, trend

    def _table(self, key: str, levels: Inputs) -> xr.DataArray | None:
        section, sweep, sources = self.settings.sections[key], self.settings.sweep, self.sources
        swept = {name: sweep[name] for name in sweep if split_key(name)[0] == key and not level_of(name)}
        shaping = (
            levels.get(_SHAPED_BY.get(key, "")) if section.file is None and section.data is None else None
        )
        made_from = self.shared, self.space, self.outline[key.partition(".")[0]], shaping
        make = partial(swept_table, key, self.keys, swept, self.space, sources, levels)
        table = sources.reused(("table", key), made_from, make)
        if table is not None and getattr(section, "streams", None):
            sources.note(key, f"Its own table and levels add to its streams. {key}.factor multiplies all.")
        if len(self.space.sexes) == 1 and key != "population" and f"{key}.total" in levels and section.file:
            sources.note(key, "The run follows women only, so the total is taken to be all women.")
        return table

    def in_the_ensemble(self, inputs: Inputs) -> tuple[Space, Inputs]:
        """The space with its members, and the inputs in the order of its labels."""
        sources, ensemble = self.sources, ensemble_of(inputs, self.settings, self.sources)
        space = self.memo.get(
            "ensemble", (self.space, ensemble), partial(replace, self.space, ensemble=ensemble)
        )
        limits.refuse_above(space.members, limits.MAX_MEMBERS, "sweep", "members")
        return space, {
            key: sources.reused(
                ("aligned", key), (space, array), partial(aligned, key, array, space, sources)
            )
            for key, array in inputs.items()
        }

    def past(self, space: Space) -> Inputs:
        sources, found = self.sources, {}
        for name, value in self.settings.past.items():
            make = partial(past_of, name, value, space, sources)
            found[f"past.{name}"] = sources.reused(("past", name), (self.shared, space, value), make)
        return found
