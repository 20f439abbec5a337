"""The renewal equation, solved for the whole path of births.

    B(t) = G(t) + B_I(t) + sum over lags a of phi(t, a) B(t - a)

G are the births to those present at the start, B_I those to migrants, and phi the net maternity function: a
matrix between groups and regions (Manfredi and Valentini's equation 34). Following the cohorts gives the
right side for any path B. The equation is solved by forward substitution with the phi of the final rates.
That is exact at once when rates are constant and the model is linear; otherwise the remainder is substituted
again, and each round settles at least one more generation.
"""

import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

from popstep._errors import InputError, PopstepWarning
from popstep.model import Array, Index, Model, limits
from popstep.scenario.scenario import Scenario, as_scenario, model_of, settings_of
from popstep.theory.cohorts import by_sex, children, follow
from popstep.theory.figures import labelled, unit_dims
from popstep.theory.generations import births_by_lag, from_blocks, in_blocks
from popstep.theory.rates import Rates, in_result_groups, rates_of, values_per_member

_MATRIX_UNITS = 200
"""With more coupled units than this, phi would be too large, and the equation is solved by rounds alone."""
GRIDS = (2, 4)
"""The steps to the year on which the continuous equation is solved, before they are extrapolated."""


def implied_births(rates: Rates, births: Array) -> Array:
    """The right side of the renewal equation."""
    rates, by_mother, men = rates.women, 0 * births, 0 * births
    fathers = rates.fathers.weights if rates.fathers else np.zeros(rates.ages)
    ages = max(rates.fertile_ages, len(np.trim_zeros(fathers, "b")))
    for age, (people, born) in enumerate(follow(rates, births, ages)):
        by_mother += born
        if fathers[age]:
            men += fathers[age] * people[:, :-1, :, :, -1, 0]
    return children(rates, by_mother, np.arange(births.shape[1]), men)


def _substitution(rates: Rates, steps: int) -> Callable[[Array], Array]:
    """The function that solves x(t) = forcing(t) + sum of phi(a) x(t - a)."""
    if rates.linked and np.prod(rates.units) > _MATRIX_UNITS:
        return lambda forcing: forcing
    phi = births_by_lag(rates, steps)[::-1]
    lags, size = len(phi), phi.shape[-1]
    weights = np.moveaxis(phi, 0, -2).reshape(*phi.shape[1:-1], lags * size)

    def solve(forcing: Array) -> Array:
        columns = in_blocks(rates, forcing).swapaxes(-1, -2)
        path = np.concatenate([np.zeros((*columns.shape[:2], lags, size)), columns], 2)
        flat = path.reshape(*path.shape[:2], -1, 1)
        for step in range(steps):
            path[:, :, lags + step] += (weights @ flat[:, :, step * size : (step + lags) * size])[..., 0]
        return from_blocks(rates, path[:, :, lags:].swapaxes(-1, -2))

    return solve


def fixed_point(
    implied: Callable[[Array], Array],
    solve: Callable[[Array], Array],
    births: Array,
    rounds: int,
    floor: Array | float,
) -> Array:
    """The births with `implied(births) = births`. `solve` inverts the equation's linear part.

    Where emigrants empty a cohort the linear part overshoots, and plain substitution does better.
    """

    def attempt(guess: Array) -> tuple[Array, Array, Array]:
        image = implied(guess)
        miss = abs(image - guess).sum((2, 3)) / (np.maximum(image, guess).sum((2, 3)) + floor)
        return guess, image, np.nan_to_num(miss, nan=1.0)

    _, image, miss = attempt(births)
    if births.shape[1] == 1 and miss.max(initial=0) <= 1e-14:
        return births
    for _ in range(rounds):
        with np.errstate(over="ignore", invalid="ignore"):
            best = attempt(np.nan_to_num(np.maximum(births + solve(image - births), 0), posinf=0.0))
        if best[2].max(initial=0) > 1e-13:
            plain = attempt(image)
            better = plain[2].sum(1) < best[2].sum(1)
            if births.shape[1] == 1:
                # Near replacement a steady state's overshoot is so large that its relative miss is small.
                better = np.less(*[abs(each[1] - each[0]).sum((1, 2, 3)) for each in (plain, best)])
            best = tuple(
                np.where(better.reshape(-1, *[1] * (a.ndim - 1)), a, b)
                for a, b in zip(plain, best, strict=True)
            )  # type: ignore[assignment]
        births, image, miss = best
        if miss.max(initial=0) <= 1e-13:
            break
    if miss.max(initial=0) > 1e-9:
        message = f"Where emigrants empty cohorts, theory found the births only to within {miss.max():.0e}."
        warnings.warn(message, PopstepWarning, stacklevel=2)
    return births


def solve_births(rates: Rates, steps: int) -> Array:
    """Births of both sexes on (member, step, region, group)."""
    births = np.zeros((rates.members, steps, *rates.units))
    if not steps:
        return births
    floor = rates.all_departures.sum((2, 3, 4, 5)).max(1, keepdims=True) + 1e-230
    return fixed_point(
        lambda path: implied_births(rates, path), _substitution(rates, steps), births, steps + 2, floor
    )


def _births_by_step(model: Model, members: Index, steps: int, parts: int) -> Array:
    """Births on (member, step, region, group, sex), solved on a grid of `parts` to the step."""
    rates = rates_of(model, members, parts)
    births = by_sex(rates, solve_births(rates, steps * parts), np.arange(steps * parts))[..., 0]
    return in_result_groups(model, births.reshape(len(births), steps, parts, *births.shape[2:]).sum(2))


def extrapolated(coarse: Array, fine: Array) -> Array:
    """Richardson's limit of a second-order method, from a step and its half."""
    return fine + (fine - coarse) / 3


def renewal(scenario: Scenario | xr.Dataset | str, until: int | None = None) -> xr.Dataset:
    """The births of every step before the year `until`, from the renewal equation, without stepping.

    Given a result, `until` is its last year; given a scenario, `run.until`. The Dataset has
    `births(year, group, sex)` in persons a step, as a result has.
    """
    if until is None and isinstance(scenario, xr.Dataset):
        until = int(scenario["year"].max())
    scenario = as_scenario(scenario)
    model, space = model_of(scenario), model_of(scenario).space
    last = settings_of(scenario).run.until if until is None else until
    if last == "converged" or last <= space.start:
        raise InputError(f"until: give a year after {space.start} up to which births are wanted.")
    limits.refuse_above(last - space.start, limits.MAX_YEARS, "until", "years after run.start")
    steps, pieces = -((space.start - last) // space.step), []
    limits.refuse_above(
        space.members * steps * np.prod(space.cells[:3]), limits.MAX_INPUT_VALUES, "until", "values"
    )
    for members in space.chunks(
        2_000_000 // values_per_member(model, steps, GRIDS[1] if model.continuous else 1)
    ):
        if model.continuous:  # The Volterra equation, by the product trapezoid rule on each grid.
            pieces.append(extrapolated(*[_births_by_step(model, members, steps, parts) for parts in GRIDS]))
        else:
            pieces.append(_births_by_step(model, members, steps, 1))
    births = ("year", *unit_dims(space), "sex"), np.concatenate(pieces)
    return labelled(space, {"births": births}, {"year": space.start + space.step * np.arange(steps)})
