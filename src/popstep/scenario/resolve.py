"""From a scenario's keys to its resolved inputs and its numerical model."""

import re
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from popstep._errors import InputError, suggest
from popstep.model import AXES, Model, Space, limits
from popstep.results.variables import RESERVED
from popstep.scenario import schema
from popstep.scenario.age_definitions import AT_START
from popstep.scenario.assemble import Assembly
from popstep.scenario.departures import departures
from popstep.scenario.grid import level_on_grid, on_grid, past_working_ages, population_grid
from popstep.scenario.keys import Keys, dimension_of, displace, is_level, put, split_key
from popstep.scenario.levels import (
    BOUND,
    FOREIGN_BORN,
    WORKING_AGES,
    given_bounds,
    given_levels,
    is_number,
    join,
    resolve_level,
)
from popstep.scenario.past import past_of
from popstep.scenario.plausibility import doubts
from popstep.scenario.random_paths import DRAW
from popstep.scenario.sources import Sources
from popstep.tables import STAY, Table

_OWN_DIMS = {*AXES, "move", "node", AT_START, BOUND, STAY}
_NOT_SWEPT = ("", "measure", "leavers", "adjust", "descendants", "improvement_until", "streams", "fit")


@dataclass(frozen=True)
class Resolved:
    keys: Keys
    settings: schema.Settings
    inputs: dict[str, xr.DataArray]
    """Tables on the run's grid and levels by year, by their dotted keys."""
    model: Model
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    origins: dict[str, str]


def resolve(keys: Keys, read: dict[str, Table]) -> Resolved:
    """Validate `keys`, read and graduate the tables, and build the model. `read` remembers the files."""
    keys_given, sweep = keys, schema.validate(schema.Settings, keys).sweep
    for key, values in sweep.items():
        in_table = key.startswith((*schema.TABLES, "profiles")) and split_key(key)[1] not in _NOT_SWEPT
        if not is_level(key) and not in_table:
            raise InputError(f"sweep: '{key}' cannot be swept. Levels and the keys of a table can.")
        keys = displace(keys, key.split("."), values[0])
    settings = schema.validate(schema.Settings, keys, "sweep: ")
    _check_settings(settings)
    run = settings.run
    sources = Sources(run, tuple(run.sexes) if run.sexes else None, read, settings.groups.labels)
    space = _space(settings, sources)
    sources.sexes = space.sexes

    levels = {key: _level(key, value, sweep, space, sources) for key, value in given_levels(settings)}
    bound = levels[WORKING_AGES].max().item() if WORKING_AGES in levels else settings.output.working_ages[1]
    space, inputs = replace(space, ages=past_working_ages(space.ages, bound, settings, sources)), {}
    for key, section in settings.sections.items():
        swept = {
            name: each for name, each in sweep.items() if split_key(name)[0] == key and not is_level(name)
        }
        if (table := _table(key, keys, swept, space, sources, levels)) is not None:
            inputs[key] = table
        if len(space.sexes) == 1 and key != "population" and f"{key}.total" in levels and section.file:
            sources.note(key, "The run follows women only, so the total is taken to be all women.")
    inputs |= {
        key: level if key == FOREIGN_BORN else level_on_grid(key, level, space)
        for key, level in levels.items()
    }
    inputs |= {key: resolve_level(key, value, space, sources) for key, value in given_bounds(settings)}
    inputs |= {key: array for key, array in departures(settings, space, sources).items() if key not in inputs}
    space = replace(space, ensemble=_ensemble(inputs, settings, bool(read)))
    limits.refuse_above(space.members, limits.MAX_MEMBERS, "sweep", "members")
    inputs = {key: _aligned(key, array, space, sources) for key, array in inputs.items()}
    model = Assembly(settings, space, inputs, sources).model()
    for key, definition in sources.definitions.items():
        inputs[key] = inputs[key].assign_attrs(age_definition=definition)
    inputs |= {f"past.{key}": past_of(key, value, space, sources) for key, value in settings.past.items()}
    _check_combination(model)
    _note_displaced(settings, sources)
    found = *sources.doubts, *doubts(model, sources.origins)
    return Resolved(keys_given, settings, inputs, model, tuple(sources.notes), found, sources.origins)


def _check_combination(model: Model) -> None:
    if model.continuous and (model.moves or model.move_shares or model.per_birth):
        raise InputError(
            'run.scheme: "mckendrick" supports neither moves nor migration per birth. Use "leslie".'
        )
    if model.continuous and (model.emigration_shares or model.parents):
        raise InputError(
            'run.scheme: "mckendrick" supports neither probabilities nor two parents. Use "leslie".'
        )
    if model.per_birth and (model.timing == "cohort" or any(one.everyone for one in model.counts)):
        raise InputError(
            'net_migration.measure: "per_birth" goes with neither the timing "cohort" '
            'nor leavers = "everyone".'
        )


def _note_displaced(settings: schema.Settings, sources: Sources) -> None:
    for new, old, value in settings.displaced:
        text, section = f"This takes the place of {old}{value}.", new.rpartition(".")[0]
        if new.endswith(".scale") and old.endswith(".total"):
            sources.doubts.append(
                f"{new}: {text} It multiplies the bare table; {section}.factor multiplies the total."
            )
        else:
            sources.note(new, text)


def _check_settings(settings: schema.Settings) -> None:
    run = settings.run
    if run.until != "converged":
        if run.until < run.start:
            raise InputError(f"run.until: {run.until} is before run.start = {run.start}.")
        limits.refuse_above(
            min(run.until - run.start, 10**18), limits.MAX_YEARS, "run.until", "years after run.start"
        )
    if run.scheme == "mckendrick" and run.migration_timing != "even":
        raise InputError('run.migration_timing: under "mckendrick" migrants come all year round: use "even".')
    for name in settings.groups.own:
        if name not in settings.groups.labels:
            raise InputError(
                f"groups.{name}: the run has no such group. {suggest(name, settings.groups.labels)}"
            )
    for key, table in settings.sections.items():
        for name in getattr(table, "streams", {}):
            if not re.fullmatch(r"\w([\w -]*\w)?", name):
                raise InputError(f"{key}.streams: the name '{name}' should be of letters, digits, - and _.")
    if settings.output.flows_by_age and settings.output.keep == "final":
        raise InputError('output.flows_by_age: keep = "final" stores no flows. Keep "indicators" or more.')
    members = prod(map(len, settings.sweep.values())) * (settings.random.draws if settings.random else 1)
    limits.refuse_above(min(members, 10**18), limits.MAX_MEMBERS, "sweep", "members")
    if settings.mortality.from_model and "mortality.infant_rule" in settings.sweep:
        raise InputError("sweep: 'mortality.infant_rule' cannot be swept without a life table.")
    if settings.random:
        if not settings.random.paths:
            raise InputError('random: name a level to vary, as in [random."fertility.tfr"] with its sd.')
        given = dict(given_levels(settings))
        for key in settings.random.paths:
            section, _, name = key.rpartition(".")
            for rival in {"tfr", "nrr", "total", "scale"} - {name}:
                if f"{section}.{rival}" in given and name in ("tfr", "nrr", "total", "scale"):
                    raise InputError(f"random.{key}: the scenario sets {section}.{rival}. Vary that level.")


def _space(settings: schema.Settings, sources: Sources) -> Space:
    """The axes that the population table decides."""
    run, table = settings.run, sources.given("population", "population", settings.population)
    step, ages = population_grid(table, settings)
    if run.until != "converged" and (run.until - run.start) % step:
        raise InputError(
            f"run.until: {run.until} is not a whole number of {step}-year steps after {run.start}."
        )
    sexes, regions = sources.sexes, ()
    if table is None:
        if settings.population.total is None:
            raise InputError("population: give a file, or total.")
        sources.note("population", "No table was given: it is the stable population of the life table.")
        sources.origins["population"] = "a stable population"
    else:
        if settings.population.growth_rate is not None:
            raise InputError("population.growth_rate: this takes the place of a file, and the table has one.")
        found = tuple(map(str, table.data["sex"].values)) if "sex" in table.data.dims else ()
        if found and "female" not in found:
            raise InputError(f"population: {table.source} does not give the female population.")
        sexes = sexes or found
        if "region" in table.data.dims:
            regions = tuple(map(str, table.data["region"].values))  # type: ignore[assignment]
            limits.refuse_above(len(regions), limits.MAX_REGIONS, "population", "regions")
    names, (host, foreign) = settings.groups.labels, _origins(settings.groups)
    return Space(run.start, step, ages, sexes or ("female", "male"), names, regions, {}, host, foreign)


def _origins(groups: schema.Groups) -> tuple[int, tuple[int, ...]]:
    """The group that migrants join, and those that count as foreign-born."""
    names = groups.labels
    if len(set(names)) < len(names) or not all(
        re.fullmatch(r"[^./\s]([^./]*[^./\s])?", name) for name in names
    ):
        raise InputError("groups.names: the names should differ, and have no full stop or slash.")
    usual = (names.index("immigrant"),) if "immigrant" in names else ()
    if groups.foreign_born is None or not groups.by_origin:
        return next(iter(usual), 0), usual
    if unknown := [name for name in groups.foreign_born if name not in names]:
        raise InputError(
            f"groups.foreign_born: the run has no group '{unknown[0]}'. {suggest(unknown[0], names)}"
        )
    foreign = tuple(dict.fromkeys(map(names.index, groups.foreign_born)))
    return next(iter(usual + foreign), 0), foreign


def _labels(key: str, values: list[Any]) -> np.ndarray:
    """The coordinate of a swept key: its numbers or words, or each path or range written out."""
    if all(type(value) in (int, float) for value in values):
        labels = np.array(values, float if any(abs(value) > 2**62 for value in values) else None)
    else:
        labels = np.array([_label(key, value, n) for n, value in enumerate(values)])
    if len(np.unique(labels)) < len(labels):
        raise InputError(f"sweep: '{key}' lists a value twice.")
    return labels


def _label(key: str, value: object, number: int) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {_label(name, item, number)}" for name, item in value.items())
    if isinstance(value, list):
        return "-".join(_label(key, item, number) for item in value)
    if isinstance(value, str) and key.endswith("file"):
        return value.replace("\\", "/").rpartition("/")[2]
    return str(value if isinstance(value, str | int | float) else number)


def _level(key: str, value: object, sweep: Keys, space: Space, sources: Sources) -> xr.DataArray:
    if key not in sweep:
        return resolve_level(key, value, space, sources)
    dim, values = dimension_of(key), sweep[key]
    if all(map(is_number, values)) and key != WORKING_AGES:
        return resolve_level(
            key, xr.DataArray(np.array(values, float), {dim: _labels(key, values)}), space, sources
        )
    return join([resolve_level(key, item, space, sources) for item in values], dim, _labels(key, values), key)


def _table(
    key: str, keys: Keys, swept: Keys, space: Space, sources: Sources, levels: dict[str, xr.DataArray]
) -> xr.DataArray | None:
    if swept:
        (name, values), *rest = swept.items()
        limits.refuse_above(prod(map(len, swept.values())), limits.MAX_SWEPT_TABLES, "sweep", f"{key} tables")
        tables = [
            _table(key, put(keys, name.split("."), v), dict(rest), space, sources, levels) for v in values
        ]
        if tables[0] is None:
            raise InputError(f"sweep: '{name}' cannot be swept without a population table.")
        return join(tables, dimension_of(name), _labels(name, values), name)  # type: ignore[arg-type]
    section = schema.validate(schema.Settings, keys).sections[key]
    table = sources.table(key, section, space.ages, levels)
    return None if table is None else on_grid(key, table, section, space, sources)


def _ensemble(
    inputs: dict[str, xr.DataArray], settings: schema.Settings, has_files: bool
) -> dict[str, np.ndarray]:
    """The ensemble's dimensions. The first input that has one decides its labels."""
    found: dict[str, np.ndarray] = {}
    for key, array in inputs.items():
        for dim in map(str, array.dims):
            if (dim in _OWN_DIMS and (dim != STAY or dim not in settings.run.dimensions)) or dim in found:
                continue
            if dim in RESERVED or dim.startswith("input_") or not dim.isidentifier():
                raise InputError(f"{key}: '{dim}' cannot be the name of an ensemble dimension. Rename it.")
            labels = array[dim].values
            found[dim] = labels if labels.dtype.kind in "iuf" else np.array([str(label) for label in labels])
    for dim in settings.run.dimensions:
        if dim not in found and has_files:
            raise InputError(f"run.dimensions: no table has a column '{dim}' that could be a dimension.")
    if settings.random:
        found.setdefault(DRAW, np.arange(settings.random.draws))
        if len(found[DRAW]) != settings.random.draws:
            raise InputError(f"random.draws: the inputs have {len(found[DRAW])} draws of their own.")
    swept = [dimension_of(key) for key in settings.sweep]
    order = [*settings.run.dimensions, *[dim for dim in found if dim not in swept], *swept]
    return {dim: found[dim] for dim in order if dim in found}


def _aligned(key: str, array: xr.DataArray, space: Space, sources: Sources) -> xr.DataArray:
    """`array` with the members and regions of `space`, in their order."""
    if "region" in array.dims and (not space.regions or key == "moves"):
        cause = (
            "rows name their regions as origin and destination"
            if space.regions
            else "the population has none"
        )
        raise InputError(f"{key}: the table has a region column, but {cause}.")
    for dim, labels in {**space.ensemble, "region": np.array(space.regions)}.items():
        if dim not in array.dims:
            continue
        own = array[dim].values
        names = [str(label) for label in own] if labels.dtype.kind == "U" else own.tolist()
        places = {label: i for i, label in enumerate(names)}
        source = f"{key}: {sources.origins[key]}" if key in sources.origins else key
        if len(places) < len(own):
            raise InputError(f"{source}: a label of '{dim}' appears more than once.")
        if missing := [label for label in labels.tolist() if label not in places]:
            raise InputError(
                f"{source}: there are no values for {dim} '{missing[0]}'. {suggest(missing[0], own)}"
            )
        if len(own) > len(labels):
            extra = next(label for label in places if label not in labels)
            if dim == "region":
                raise InputError(f"{source}: the population has no region '{extra}'.")
            sources.note(
                key, f"{len(own) - len(labels)} of its {dim} labels, such as {extra}, are not in the run."
            )
        if names != labels.tolist():
            array = array.isel({dim: [places[label] for label in labels.tolist()]})
        array = array.assign_coords({dim: labels})
    return array
