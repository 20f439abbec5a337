"""Schmertmann's closed forms, in continuous age.

One arrival a year at exact age z keeps up e(z) foreign-born and v(z) e(0) / (1 - R) native-born persons: his
(2). With years of working age in place of years of life it is his (3). Here R is a matrix between
generations, and there may be two sexes. The integral in e_w(z) runs over a >= z.

Arrays are on (member, 1, region, group, sex, year of age, node), after an axis of totals if they have one.
"""

from dataclasses import replace

import numpy as np

from popstep.demography import piecewise
from popstep.demography.piecewise import NODES, WEIGHTS
from popstep.model import Array, Index, Model
from popstep.studies.arrival_age.totals import FOREIGN, SIZE, Totals, weights_of
from popstep.studies.shared.premises import quotient
from popstep.theory.continuous import Schedules
from popstep.theory.derivative import series
from popstep.theory.indicators import IndicatorWeights

_BIRTHDAY = np.zeros(1)
_UNITS = (-6, -5, -4)
_PEOPLE = (*_UNITS, -3)


def continuous_totals(model: Model, members: Index, children: float, ratio: str | None) -> Totals:
    space, schedules = model.space, Schedules.of(model, members)
    indicators = IndicatorWeights.final(model, members)
    own, theirs = (weights_of(indicators, ratio, abroad) for abroad in (True, False))
    shares, women = schedules.sex_share[..., None, None], (np.arange(len(space.sexes)) == 0)[:, None, None]

    flows = [model.by_group(model.scaled(flow, members, model.settled)) for flow in model.counts]
    by_stream = [piecewise.at_nodes(flow.clip(0), len(space.ages)) for flow in flows]
    arrivals = sum(by_stream, 0 * schedules.hazard)
    coming = (arrivals @ WEIGHTS).sum(-1)[..., None, None]
    anyone = model.by_group(np.ones((1,) * 6))[..., None] / space.cells[0] / len(space.sexes)
    coming = np.where(coming.any(_PEOPLE, keepdims=True), coming, anyone)
    immigrants = coming.sum(_PEOPLE)[..., 0]
    by_unit = coming.sum(-3, keepdims=True) / coming.sum(_PEOPLE, keepdims=True)

    # What a birth in each group comes to, and all the descendants of one birth to a mother of each group.
    lives = np.stack([schedules.remaining(weight[..., None], _BIRTHDAY)[..., :1, :] for weight in theirs])
    per_birth = (lives * shares).sum(-3)[..., 0]
    native = (_descendants(schedules, by_unit[..., 0, 0, 0] > 0) @ per_birth)[..., None, None]
    native[FOREIGN:] = np.nan_to_num(native[FOREIGN:])
    native = np.where(by_unit > 0, native, 0)

    def left_by(points: Array) -> tuple[Array, Array, Array]:
        """An arrival's years of life, her births, and the totals of herself and her descendants."""
        lived = np.stack([schedules.remaining(weight[..., None], points) for weight in own])
        births = schedules.remaining(schedules.fertility, points) * women
        return lived[SIZE], births, lived + births * native

    years, births, at_birthdays = left_by(_BIRTHDAY)
    at_nodes = left_by(NODES)[2]
    left, persons = (at_birthdays * coming).sum(_PEOPLE)[..., 0], immigrants
    if children:
        hazard = Schedules.of(replace(model, emigration_rates=()), members).hazard[:, :, :, :1]
        surviving = shares[:, :, :, :1] * np.exp(-piecewise.running_integral(hazard)[0])
        fertility = children * schedules.fertility[:, :, :, :1, :1]
        mothers = coming[..., :1, :, 0]
        left = left + (mothers * _brought(fertility, at_nodes * surviving)).sum((-5, -4, -3, -2))
        persons = persons + (mothers * _brought(fertility, surviving)).sum((-5, -4, -3, -2))
        arrivals = _with_children(arrivals, fertility, surviving)

    girls = (shares[..., :1, :, :] * by_unit).sum(_PEOPLE)[..., 0]
    profile = ((at_nodes * arrivals) @ WEIGHTS).sum((-5, -4, -3, -2, -1))[..., None]
    return Totals(
        by_age=left * quotient(immigrants, persons),
        profile=np.where(profile[SIZE] != 0, profile, np.nan),
        native_born=(native * by_unit).sum(_PEOPLE)[..., 0] / girls,
        replacement=(per_birth[..., :1, :, None, None] * by_unit).sum(_PEOPLE)[..., 0],
        life_expectancy=(years * by_unit).sum(_UNITS)[..., 0],
        daughters=(births * by_unit).sum(_PEOPLE)[..., 0] * girls,
        immigrants=immigrants,
        entries=arrivals.sum(_UNITS) @ WEIGHTS,
    )


def _descendants(schedules: Schedules, arriving: Array) -> Array:
    """From one birth a year to each `arriving` group, to the yearly births in each group that it leads to."""
    links = schedules.child_group
    reached = arriving[..., None, :] @ links > 0
    for _ in range(links.shape[-1]):
        reached = reached | (reached @ links > 0)
    matrix = (schedules.next_generation() * reached).swapaxes(-1, -2)
    return links @ series(matrix) + 0 * series(matrix / (1 - 1e-10))


def _with_children(arrivals: Array, fertility: Array, surviving: Array) -> Array:
    """An entry profile with the children of its women, scaled back to the same total."""
    ages, women = arrivals.shape[-2], arrivals[..., :1, :, :] * WEIGHTS
    # Births x years before arrival, at whole x. For tables by year of age they are linear in between.
    born = [(women[..., x:, :] * fertility[..., : ages - x, :]).sum((-2, -1)) for x in range(ages + 1)]
    by_age = np.stack(born, -1)
    everyone = arrivals + surviving * (by_age[..., :-1, None] + np.diff(by_age)[..., None] * NODES)
    cells = (*_PEOPLE, -2, -1)
    before, after = ((people * WEIGHTS).sum(cells, keepdims=True) for people in (arrivals, everyone))
    return everyone * np.nan_to_num(quotient(before, after))


def _brought(fertility: Array, by_child_age: Array) -> Array:
    """For a woman of each exact age z, the integral of fertility at z - x times `by_child_age` at x."""
    terms, earlier = by_child_age.sum(-3, keepdims=True) * WEIGHTS, fertility[..., ::-1, ::-1]
    ages = fertility.shape[-2]
    by_age = [(terms[..., :z, :] * earlier[..., ages - z :, :]).sum((-2, -1)) for z in range(ages)]
    return np.stack(by_age, -1)
