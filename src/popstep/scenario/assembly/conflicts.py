"""Keys that are each valid, and do not go together."""

import re
from math import prod

from popstep._errors import InputError, require_known
from popstep.model import Model, limits
from popstep.scenario.inputs.levels import given_levels
from popstep.scenario.keys import schema


def check_settings(settings: schema.Settings) -> None:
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
        require_known(name, settings.groups.labels, f"groups.{name}: the run has no such group.")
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
        if settings.random.until is not None and settings.random.until < run.start:
            raise InputError(
                f"random.until: {settings.random.until} is before run.start = {run.start}, so all draws "
                "would be equal. It is the year at which the random paths stop."
            )
        given = dict(given_levels(settings))
        for key in settings.random.paths:
            section, _, name = key.rpartition(".")
            for rival in {"tfr", "nrr", "total", "scale"} - {name}:
                if f"{section}.{rival}" in given and name in ("tfr", "nrr", "total", "scale"):
                    raise InputError(f"random.{key}: the scenario sets {section}.{rival}. Vary that level.")


def has_continuous_form(model: Model) -> bool:
    """Whether the scheme "mckendrick" takes all that is in a model."""
    moves = model.moves or model.move_shares
    return not (moves or model.per_birth or model.emigration_shares or model.parents or model.stay)


def check_combination(model: Model) -> None:
    if model.continuous and (model.moves or model.move_shares or model.per_birth):
        raise InputError(
            'run.scheme: "mckendrick" supports neither moves nor migration per birth. Use "leslie".'
        )
    if model.continuous and (model.emigration_shares or model.parents):
        raise InputError(
            'run.scheme: "mckendrick" supports neither probabilities nor two parents. Use "leslie".'
        )
    if model.per_birth and (model.timing.by_cohort or any(one.everyone for one in model.counts)):
        raise InputError(
            'net_migration.measure: "per_birth" goes with neither the timing "cohort" '
            'nor leavers = "everyone".'
        )
