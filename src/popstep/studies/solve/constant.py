"""The constant level that gives a size, in some year or in the limit."""

from collections.abc import Iterator
from math import prod

import numpy as np

from popstep.engine.plan import Plan
from popstep.engine.workers import BlockTask, run_block
from popstep.model import CELLS, Array, Index, Model
from popstep.studies.solve.trials import MET, as_stepped, at_level, bracket, persons_per_level, targets
from popstep.theory.long_run import limit_of
from popstep.theory.rates import values_per_member
from popstep.theory.regimes import Limit


def constant_level(
    model: Model, vary: str, target: float | None, steps: int, highest: float
) -> dict[str, Array]:
    """The level for a size after `steps`, or with none in the limit."""
    space, everyone = model.space, np.arange(model.space.members)
    first = model.population.flat.sum(CELLS)[model.population.variants(everyone, space.shape)]
    wanted = targets(first, target)

    def size(levels: Array, which: Index = everyone) -> Array:
        tried = at_level(model, vary, levels)
        if steps:
            sizes = _sizes_after(tried, steps)[which]
        else:
            sizes = np.concatenate([limit.population.sum(CELLS) for limit in _limits(tried, which)])
        return np.nan_to_num(sizes, nan=np.inf, posinf=np.inf)

    def miss(levels: Array, which: Index) -> Array:
        """Bounded, so that a population without a limit is merely one that is too large."""
        return 1 - 2 * wanted[which] / (size(levels, which) + wanted[which])

    upper = np.full(space.members, highest)
    if vary != "tfr":
        upper = np.minimum(highest, 10 * (first + wanted) / persons_per_level(model))
    candidates = []
    if vary == "tfr" and not steps:
        # The limit jumps at replacement, which is the one level at which a closed population has any.
        reproduction = np.concatenate([limit.net_reproduction for limit in _limits(model, everyone)])
        replacement = 1 / np.maximum(reproduction, 1e-300)
        below = np.minimum(upper, replacement * (1 - 1e-8))
        # R0 need not be in proportion to fertility, as with two parents. The limit may then go on above it.
        candidates, reached = [np.minimum(upper, replacement)], size(below)
        upper = np.where((reached > 0) & (reached < wanted), upper, below)
    tried = np.array([*bracket(miss, upper), *candidates])
    sizes = np.array([size(levels) for levels in tried])
    nearest = np.argmin(abs(sizes - wanted), 0), everyone
    return {"target": wanted, "answer": tried[nearest], "attained": sizes[nearest]}


def _sizes_after(model: Model, steps: int) -> Array:
    plan, task = Plan(model, MET), BlockTask(steps, 1, False)
    blocks = model.space.chunks(4_000_000 // prod(model.space.cells))
    return np.concatenate([run_block(plan, task, range(b[0], b[-1] + 1)).final.sum(1) for b in blocks])


def _limits(model: Model, members: Index) -> Iterator[Limit]:
    at_once = max(1, 2_000_000 // values_per_member(model))
    for block in np.split(members, range(at_once, len(members), at_once)):
        yield limit_of(model, block, model.substeps, with_rate=False, rates_for=as_stepped)
