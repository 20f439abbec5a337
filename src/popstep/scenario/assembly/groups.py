"""Which group a child joins: by its mother's, or by both parents'."""

import numpy as np

from popstep._errors import InputError, require_known
from popstep.model import AGE, GROUP, Array, Field, Index, Parents, Space, combine
from popstep.model.field import stack
from popstep.scenario.inputs.fields import InputFields

FATHERS_AGES = 20, 50
ENDOGAMY = 0.6


def group_index(space: Space, key: str, name: str) -> int:
    require_known(name, space.groups, f"{key}: the run has no group '{name}'.")
    return space.groups.index(name)


def _children(inputs: InputFields) -> Index:
    """The group of each group's children, unless `births_to` says otherwise."""
    count, settings = len(inputs.space.groups), inputs.settings.groups
    if settings.names:
        return np.arange(count)
    last = count - 1 if settings.later_generations == "separate" else 0
    return np.array([0, *range(2, count), last][:count])


def births_of(inputs: InputFields) -> tuple[Field, Parents | None]:
    """The shares of each group's births that join each group, and the part that fathers play in them."""
    space, settings, children = inputs.space, inputs.settings.groups, _children(inputs)
    to_group, rows, rests = np.eye(len(children)), [], []
    for name, child in zip(space.groups, children, strict=True):
        key, row = f"groups.{name}.births_to", inputs.one.map(lambda one: one * np.zeros(len(children)))
        for target in settings.own[name].births_to if name in settings.own else ():
            joins = to_group[group_index(space, key, target)]
            share = inputs.level(f"{key}.{target}", inputs.one)
            row = combine(lambda others, values, joins=joins: others + values * joins, row, share)
        rest = row.map(lambda values: 1 - values.sum(AGE, keepdims=True))
        if rest.values.min() < -1e-12:
            raise InputError(f"{key}: the shares add up to more than 1.")
        rests.append(rest.map(lambda values: np.maximum(values, 0)))
        rows.append(combine(lambda given, left, own=to_group[child]: given + left * own, row, rests[-1]))
    births_to = stack(rows, GROUP)
    if settings.parents == "mother" or len(children) == 1:
        if inputs.wants("groups.endogamy"):
            inputs.level("groups.endogamy", inputs.one)
            inputs.sources.note("groups.endogamy", "It has no effect, as a child's group is its mother's.")
        return births_to, None
    if settings.names:
        raise InputError("groups.parents: this is a rule for generations. With named groups, use births_to.")
    if len(space.sexes) == 1:
        raise InputError("groups.parents: fathers need a run with both sexes.")
    endogamy = inputs.level("groups.endogamy", space.constant(ENDOGAMY))
    mixed = combine(lambda left, own: left * np.maximum(1 - own, 0), stack(rests, GROUP), endogamy)
    return births_to, Parents(_by_both(children, settings.parents), mixed, fathers(space))


def _by_both(children: Index, rule: str) -> Index:
    """The child is one generation on from the parent who arrived later ("either") or earlier ("both")."""
    groups = np.arange(len(children))
    generation = np.where(groups == 0, len(groups), groups)
    mother_is_later = generation[:, None] < generation
    return children[np.where(mother_is_later == (rule == "either"), groups[:, None], groups)]


def fathers(space: Space) -> Array:
    """The share of each age group that is of the fathers' ages."""
    first, end = (np.clip((age - space.ages) / space.step, 0, 1) for age in FATHERS_AGES)
    return end - first
