"""From a scenario's keys to its resolved inputs and its numerical model."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from popstep._errors import InputError, suggest
from popstep.model import AXES, Model, Space, limits
from popstep.results.variables import RESERVED
from popstep.scenario import schema
from popstep.scenario.assemble import Assembly
from popstep.scenario.grid import on_grid, past_working_ages, population_grid
from popstep.scenario.keys import Keys, displace, is_level, put
from popstep.scenario.levels import given_levels, is_number, join, resolve_level
from popstep.scenario.plausibility import doubts
from popstep.scenario.random_paths import DRAW
from popstep.scenario.sources import Sources
from popstep.tables import Table

_OWN_DIMS = {*AXES, "move", "node"}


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
        if not is_level(key) and (key.partition(".")[0] not in schema.TABLES or key.endswith(".measure")):
            raise InputError(f"sweep: '{key}' cannot be swept. Levels and the keys of a table can.")
        keys = displace(keys, key.split("."), values[0])
    settings = schema.validate(schema.Settings, keys, "sweep: ")
    _check_settings(settings)
    run = settings.run
    sources = Sources(run, tuple(run.sexes) if run.sexes else None, read)
    space = _space(settings, sources)
    sources.sexes = space.sexes

    levels = {key: _level(key, value, sweep, space, sources) for key, value in given_levels(settings)}
    e0 = levels.get("mortality.e0")
    inputs = {}
    for key in schema.TABLES:
        swept = {
            name: values
            for name, values in sweep.items()
            if name.startswith(f"{key}.") and not is_level(name)
        }
        if key in keys and (table := _table(key, keys, swept, space, sources, e0)) is not None:
            inputs[key] = table
    inputs |= levels
    for key in schema.MIGRATIONS:
        if len(space.sexes) == 1 and f"{key}.total" in levels and "file" in keys[key]:
            sources.note(key, "The run follows women only, so the total is taken to be all women.")
    space = replace(space, ensemble=_ensemble(inputs, settings, bool(read)))
    limits.refuse_above(space.members, limits.MAX_MEMBERS, "sweep", "members")
    inputs = {key: _aligned(key, array, space, sources) for key, array in inputs.items()}
    model = Assembly(settings, space, inputs, sources).model()
    if model.continuous and (model.moves or model.per_birth):
        raise InputError(
            'run.scheme: "mckendrick" supports neither moves nor migration per birth. Use "leslie".'
        )
    _note_displaced(settings, sources)
    found = *sources.doubts, *doubts(model, sources.origins)
    return Resolved(keys_given, settings, inputs, model, tuple(sources.notes), found, sources.origins)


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
        if name not in settings.groups.names:
            raise InputError(
                f"groups.{name}: the run has no such group. {suggest(name, settings.groups.names)}"
            )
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
    ages = past_working_ages(ages, settings, sources)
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
    return Space(run.start, step, ages, sexes or ("female", "male"), settings.groups.names, regions, {})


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
        return "-".join(map(str, value))
    if isinstance(value, str) and key.endswith("file"):
        return value.replace("\\", "/").rpartition("/")[2]
    return str(value if isinstance(value, str | int | float) else number)


def _level(key: str, value: object, sweep: Keys, space: Space, sources: Sources) -> xr.DataArray:
    if key not in sweep:
        return resolve_level(key, value, space, sources)
    dim, values = key.replace(".", "_"), sweep[key]
    if all(map(is_number, values)):
        return resolve_level(
            key, xr.DataArray(np.array(values, float), {dim: _labels(key, values)}), space, sources
        )
    return join([resolve_level(key, item, space, sources) for item in values], dim, _labels(key, values), key)


def _table(
    key: str, keys: Keys, swept: Keys, space: Space, sources: Sources, e0: xr.DataArray | None
) -> xr.DataArray | None:
    if swept:
        (name, values), *rest = swept.items()
        limits.refuse_above(prod(map(len, swept.values())), limits.MAX_SWEPT_TABLES, "sweep", f"{key} tables")
        tables = [_table(key, put(keys, name.split("."), v), dict(rest), space, sources, e0) for v in values]
        if tables[0] is None:
            raise InputError(f"sweep: '{name}' cannot be swept without a population table.")
        return join(tables, name.replace(".", "_"), _labels(name, values), name)  # type: ignore[arg-type]
    section = getattr(schema.validate(schema.Settings, keys), key)
    if key == "population":
        table = sources.given(key, key, section)
    else:
        table = sources.table(key, section, space.ages, e0)
    return None if table is None else on_grid(key, table, section, space, sources)


def _ensemble(
    inputs: dict[str, xr.DataArray], settings: schema.Settings, has_files: bool
) -> dict[str, np.ndarray]:
    """The ensemble's dimensions. The first input that has one decides its labels."""
    found: dict[str, np.ndarray] = {}
    for key, array in inputs.items():
        for dim in map(str, array.dims):
            if dim in _OWN_DIMS or dim in found:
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
    swept = [key.replace(".", "_") for key in settings.sweep]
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
