"""The stages from a scenario's keys to its inputs. Each serves again while what it is made from holds."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import xarray as xr

from popstep._memo import Value
from popstep.model import limits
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
    """Each stage names what it is made from. Two objects stand for many keys, and change with them:

    - `whole`, for all keys but the values of levels;
    - `shared`, for the keys that bear on every table and level.
    """

    def __init__(self, keys: Keys, settings: schema.Settings, sources: Sources) -> None:
        self.keys, self.settings, self.sources = keys, settings, sources
        self.outline = outline(keys)
        self.whole = sources.memo.get("whole", self.outline, object)
        shared = [self.outline.get(key) for key in ("run", "groups", "sweep")]
        self.shared = sources.memo.get("shared", shared, object)
        made_from = self.shared, self.outline["population"]
        self.space = sources.reused("axes", made_from, partial(space_of, settings, sources))
        sources.sexes = self.space.sexes

    def _stage(self, name: Hashable, made_from: object, make: Callable[[], Value]) -> Value:
        """One that is also made from the `space` as it now is, and from the `shared` keys."""
        return self.sources.reused(name, (self.shared, self.space, made_from), make)

    def levels(self) -> Inputs:
        found = {}
        for key, value in given_levels(self.settings):
            make = partial(swept_level, key, value, self.settings.sweep, self.space, self.sources)
            found[key] = self._stage(("level", key), value, make)
        return found

    def on_the_grid(self, levels: Inputs) -> tuple[Inputs, schema.Trend | None]:
        """The tables and `levels` on the run's ages, which `space` then has; and a stored fit's trend."""
        settings, sources = self.settings, self.sources
        given = levels.get(WORKING_AGES)
        bound = settings.output.working_ages[1] if given is None else given.max().item()
        ages = past_working_ages(self.space.ages, bound, settings, sources)
        self.space = space = self._stage("ages", ages, partial(replace, self.space, ages=ages))
        inputs = {key: table for key in settings.sections if (table := self._table(key, levels)) is not None}
        taken = partial(taken_up, inputs["mortality"], settings, space, sources)
        inputs["mortality"], trend = self._stage("taken up", (self.whole, inputs["mortality"]), taken)
        for key, level in levels.items():
            by_age = partial(level_on_grid, key, level, space, settings.run)
            inputs[key] = level if key == FOREIGN_BORN else self._stage(("by age", key), level, by_age)
        for key, value in given_bounds(settings):
            inputs[key] = self._stage(
                ("level", key), value, partial(resolve_level, key, value, space, sources)
            )
        from_fit = self._stage("departures", self.whole, partial(departures, settings, space, sources))
        return inputs | {key: array for key, array in from_fit.items() if key not in inputs}, trend

    def _table(self, key: str, levels: Inputs) -> xr.DataArray | None:
        section, sweep, sources = self.settings.sections[key], self.settings.sweep, self.sources
        swept = {name: sweep[name] for name in sweep if split_key(name)[0] == key and not level_of(name)}
        is_modelled = key in _SHAPED_BY and section.file is None and section.data is None
        made_from = self.outline[key.partition(".")[0]], levels.get(_SHAPED_BY[key]) if is_modelled else None
        make = partial(swept_table, key, self.keys, swept, self.space, sources, levels)
        table = self._stage(("table", key), made_from, make)
        if table is not None and getattr(section, "streams", None):
            sources.note(key, f"Its own table and levels add to its streams. {key}.factor multiplies all.")
        if len(self.space.sexes) == 1 and key != "population" and f"{key}.total" in levels and section.file:
            sources.note(key, "The run follows women only, so the total is taken to be all women.")
        return table

    def in_the_ensemble(self, inputs: Inputs) -> Inputs:
        """The inputs in the order of the members' labels, which `space` then has."""
        ensemble, found = ensemble_of(inputs, self.settings, self.sources), {}
        self.space = self._stage("ensemble", ensemble, partial(replace, self.space, ensemble=ensemble))
        limits.refuse_above(self.space.members, limits.MAX_MEMBERS, "sweep", "members")
        for key, array in inputs.items():
            make = partial(aligned, key, array, self.space, self.sources)
            found[key] = self._stage(("aligned", key), array, make)
        return found

    def past(self) -> Inputs:
        found = {}
        for name, value in self.settings.past.items():
            make = partial(past_of, name, value, self.space, self.sources)
            found[f"past.{name}"] = self._stage(("past", name), value, make)
        return found
