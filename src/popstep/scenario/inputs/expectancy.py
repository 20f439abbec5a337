"""Meeting a life expectancy: by proportional hazards on a table, or with the model table of that e0."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from popstep._errors import InputError
from popstep.demography import model_schedules
from popstep.demography.life_table import life_table
from popstep.model import AGE, SEX, Array, Family, Field, Index, Measures, Mortality, combine
from popstep.model.field import combine_in_slabs

_SEX_GAP = {"female": 2.5, "male": -2.5}
"""Years of life expectancy above the level given for both sexes together, in the model life table."""
_MODEL_RANGE = 25, 95
_KNOTS_A_YEAR = 10
_KNOTS_A_LOG = 1024
"""Linear between knots so close, hazards are within 1.2e-7 of the pattern."""
_VALUES_AT_ONCE = 100_000

Solve = Callable[[Index, Array], Array]
"""From the numbers of some life tables, and a life expectancy for each, to the logs of their factors."""


def model_rates(e0: Array, sexes: tuple[str, ...], by_sex: bool, open_age: int) -> Array:
    """The model tables' death rates on (..., sex, age), for `e0` on (..., sex or 1)."""
    gap = [0.0 if by_sex or len(sexes) == 1 else _SEX_GAP[sex] for sex in sexes]
    targets = np.clip(e0 + np.array(gap), *_MODEL_RANGE)
    return model_schedules.model_mortality(targets, np.array(sexes) == "female", max(open_age, 110))


@lru_cache(maxsize=8)
def _model_hazards(
    knots: tuple[int, ...], sexes: tuple[str, ...], by_sex: bool, step: int, open_age: int, rule: str | None
) -> tuple[Array, Array]:
    """The model tables on the run's grid, as hazards a step and as death rates."""
    rates = model_rates(np.array(knots)[:, None] / _KNOTS_A_YEAR, sexes, by_sex, open_age)
    ages, female = np.arange(rates.shape[-1]), np.array(sexes) == "female"
    table = life_table(rates, ages, "mx", step=step, open_age=open_age, female=female, infant_rule=rule)
    return -np.log(table.survival_ratio), table.hazard


def model_tables(
    measures: Measures, e0: Field, sex_share: Field, infant_rule: str | None, base: Field | None = None
) -> Mortality:
    """For every value of `e0` its own model table, which a factor near 1 then takes to the exact figure.

    A `base` table changes at each age as the model tables do between its own life expectancy and `e0`.
    """
    by_sex, space = e0.values.shape[SEX] > 1, measures.space
    table = space.constant(1 if measures.continuous else np.exp(-1))
    if base is not None:
        plain = Mortality(base, space.constant(1), measures.continuous)
        own = measures.life_expectancy(plain, None if by_sex else sex_share.first())
        family = _model_family(measures, own, infant_rule)[0]

        def relative(values: Array, position: Array) -> Array:
            factors = 1 / family.factors(position)
            return plain.applied(values, factors.repeat(values.shape[AGE] // factors.shape[AGE], AGE))

        table = combine(relative, base, family.position)
    family, position = _model_family(measures, e0, infant_rule)
    mortality = Mortality(table, space.constant(1), measures.continuous, family)
    solver = _Solver(measures, mortality, sex_share, by_sex, position)
    return replace(mortality, level=solver.factors(e0, lambda years: years * _KNOTS_A_YEAR, 7))


def _model_family(measures: Measures, e0: Field, rule: str | None) -> tuple[Family, Callable[[Array], Array]]:
    """The model tables for each tenth of a year that `e0` comes near, and any e0's place among them."""
    space, margin = measures.space, max(_SEX_GAP.values())

    def tenths(values: Array) -> Array:
        return np.clip(values, _MODEL_RANGE[0] - margin, _MODEL_RANGE[1] + margin) * _KNOTS_A_YEAR

    below = np.flatnonzero(np.bincount(tenths(e0.values).astype(np.int64).ravel()))
    needed = np.union1d(below, below + 1)
    by_sex, open_age = e0.values.shape[SEX] > 1, int(space.ages[-1])
    made = _model_hazards(tuple(needed.tolist()), space.sexes, by_sex, space.step, open_age, rule)
    knots = np.zeros((needed[-1] - needed[0] + 1, *made[0].shape[1:]))
    knots[needed - needed[0]] = made[measures.continuous]

    def position(values: Array) -> Array:
        return tenths(values) - needed[0]

    return Family(knots, e0.map(position)), position


def proportional_hazards(
    measures: Measures, table: Field, e0: Field, sex_share: Field, pattern: Array | None = None
) -> Mortality:
    """`table` with the factor that gives `e0`: one for each sex if `e0` is by sex, else one for both.

    With a `pattern` on (sex, age), the factor is to be raised to it.
    """
    mortality = Mortality(table, measures.space.constant(1), measures.continuous)
    solver = _Solver(measures, mortality, sex_share, e0.values.shape[SEX] > 1, None, pattern)
    return replace(mortality, level=solver.factors(e0, lambda years: years / 4, 10))


def along_pattern(measures: Measures, table: Field, e0: Field, sex_share: Field, pattern: Array) -> Mortality:
    """`table` with the logs of its hazards moved in proportion to `pattern`, as far as gives `e0`."""
    pattern = pattern * np.ones((len(measures.space.sexes), len(measures.space.ages)))
    solved = proportional_hazards(measures, table, e0, sex_share, pattern)
    place = solved.level.map(lambda factor: np.log(factor) * _KNOTS_A_LOG)
    lowest, highest = int(np.floor(place.values.min())), int(np.floor(place.values.max())) + 1
    knots = np.exp(np.arange(lowest, highest + 1)[:, None, None] / _KNOTS_A_LOG * pattern)
    return replace(
        solved, level=measures.space.constant(1), family=Family(knots, place.map(lambda x: x - lowest))
    )


@dataclass(frozen=True)
class _Solver:
    measures: Measures
    mortality: Mortality
    sex_share: Field
    by_sex: bool
    position: Callable[[Array], Array] | None
    """The place in the family that goes with a life expectancy."""
    pattern: Array | None = None

    def factors(self, e0: Field, pieces: Callable[[Array], Array], nodes: int) -> Field:
        """The factor for each value of `e0`. It is smooth in e0 between whole numbers of `pieces`."""
        table = self.mortality.table.map(lambda values: values[..., :1, :, :])
        share = self.measures.space.constant(1) if self.by_sex else self.sex_share
        sexes, ages = len(self.measures.space.sexes), table.values.shape[-1]
        tables = table.values.reshape(-1, table.values.shape[SEX], ages)
        shares = share.values.reshape(-1, share.values.shape[SEX], 1)
        pattern = np.ones(1) if self.pattern is None else self.pattern
        pattern = pattern.repeat(max(1, ages // pattern.shape[AGE]), AGE) if pattern.size > 1 else pattern
        kinds = sexes if self.by_sex else 1

        def numbered(field: Field) -> Field:
            return field.map(lambda v: np.arange(v[..., 0, 0].size).reshape(*v.shape[:SEX], 1, 1))

        def solve(numbers: Index, targets: Array) -> Array:
            which, weights, sex = np.unravel_index(numbers, (len(tables), len(shares), kinds))
            place = None if self.position is None else self.position(targets)[:, None, None]
            picked, power = self.mortality.picked(tables[which], np.ones((1, 1, 1)), place)
            parts = [picked, power, shares[weights], pattern.reshape(1, -1, pattern.shape[AGE])]
            if self.by_sex:
                parts = [np.broadcast_to(part, (len(sex), sexes, part.shape[AGE])) for part in parts]
                parts = [part[np.arange(len(sex)), sex, None] for part in parts]
            picked, power, weight, along = (part[:, None] for part in parts)
            return _secant(self.measures, picked, power, weight, targets, along)

        def meet(which: Index, weights: Index, targets: Array) -> Array:
            numbers = (which * len(shares) + weights) * kinds + np.arange(kinds)[:, None]
            numbers, targets = np.broadcast_arrays(numbers, targets)
            size = _VALUES_AT_ONCE // (sexes * max(ages, len(self.measures.space.ages)))
            found = _once_for_each(_in_pieces(solve, size), numbers.ravel(), targets.ravel(), pieces, nodes)
            if np.isnan(found).any():
                wanted = targets.flat[np.argmax(np.isnan(found))]
                raise InputError(
                    f"mortality.e0: no rescaling of the table gives a life expectancy of {wanted:g}."
                )
            return np.exp(found, out=found).reshape(targets.shape)

        return combine_in_slabs(meet, numbered(table), numbered(share), e0, size=20 * _VALUES_AT_ONCE)


def _in_pieces(solve: Solve, size: int) -> Solve:
    def whole(numbers: Index, targets: Array) -> Array:
        parts = [slice(first, first + size) for first in range(0, len(targets), size)]
        return np.concatenate([np.zeros(0), *[solve(numbers[part], targets[part]) for part in parts]])

    return whole


def _secant(
    measures: Measures, table: Array, power: Array, weight: Array, targets: Array, pattern: Array
) -> Array:
    """The secant method, with its steps bounded. Each table stops on its own; one that fails gives NaN."""

    def miss(log_factor: Array) -> Array:
        factor = power * np.exp(log_factor[:, None, None, None] * pattern)
        if measures.continuous and factor.shape[AGE] > 1:
            years = measures.expectancy(table * factor, np.ones((1, 1, 1)), weight)
        else:
            years = measures.expectancy(table, factor, weight)
        return np.log(np.maximum(years.ravel(), 1e-300) / targets)

    before = np.zeros_like(targets)
    missed = miss(before)
    now = np.clip(4 * missed, -1, 1)
    for _ in range(60):
        missing = miss(now)
        if not (going := abs(missing) >= 1e-14).any():
            break
        moved = (abs(now - before) > 1e-12) & (missing != missed)
        slope = np.where(moved, missing - missed, -1) / np.where(moved, now - before, 1)
        change = np.clip(-missing / np.minimum(slope, -1e-3), -1, 1) * going
        before, missed, now = now, missing, np.clip(now + change, -20, 20)
    return np.where(abs(missing) < 1e-11, now, np.nan)


def _once_for_each(
    solve: Solve, numbers: Index, targets: Array, pieces: Callable[[Array], Array], nodes: int
) -> Array:
    """`solve`, at a cost that goes with the life tables and not with the members and years that share them.

    Where many do, each table is solved at the Chebyshev nodes of the pieces that its targets fall in, and
    read off the polynomials through them. A piece that they do not fit to rounding is cut in four.
    """
    low, high = (int(pieces(end)) for end in (targets.min(), targets.max()))
    count = (int(numbers.max()) + 1) * (high - low + 1)
    if count > 100 * len(targets):
        return solve(numbers, targets)
    parts = [slice(first, first + _VALUES_AT_ONCE) for first in range(0, len(targets), _VALUES_AT_ONCE)]

    def cells(part: slice) -> tuple[Index, Array]:
        place = pieces(targets[part])
        piece = place.astype(np.int64)
        return numbers[part] * (high - low + 1) + (piece - low), 2 * (place - piece) - 1

    used = np.zeros(count, bool)
    for part in parts:
        used[cells(part)[0]] = True
    if 4 * nodes * used.sum() > len(targets):
        return solve(numbers, targets)
    table, piece = np.divmod(np.flatnonzero(used), high - low + 1)
    points = np.polynomial.chebyshev.chebpts1(nodes)
    at_nodes = (low + piece[:, None] + (points + 1) / 2) / pieces(np.ones(1))
    values = solve(table.repeat(nodes), at_nodes.ravel()).reshape(-1, nodes).T
    highest = np.linalg.inv(np.polynomial.chebyshev.chebvander(points, nodes - 1))[-1] @ values
    powers = np.where(abs(highest) < 1e-11, np.linalg.inv(np.vander(points)) @ values, np.nan)
    found, column = np.empty(len(targets)), np.cumsum(used) - 1
    for part in parts:
        cell, within = cells(part)
        cell, value = column[cell], np.zeros(len(cell))
        for power in powers:
            value *= within
            value += power.take(cell)
        found[part] = value
    if len(rough := np.flatnonzero(np.isnan(found))):
        found[rough] = _once_for_each(solve, numbers[rough], targets[rough], lambda e0: 4 * pieces(e0), nodes)
    return found
