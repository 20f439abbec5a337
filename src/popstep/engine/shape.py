"""A model's sizes, switches and constants, as the kernel has them."""

from math import prod

import numpy as np

from popstep.engine.inputs import AgeCells, counts_of, leaving_cells
from popstep.engine.kernel import layout as at
from popstep.engine.kernel.tile import spare_cells
from popstep.model import Index, Model

_MONITOR_YEARS = 20


def nets_shares(model: Model) -> bool:
    """Whether probabilities become a part of every row's net migrants."""
    return model.timing.by_cohort and bool(model.emigration_shares or model.move_shares)


def shape_of(result: Model, model: Model, grid: AgeCells, inputs: int, moves: bool) -> at.Shape:
    """`model` is the one that is stepped for the `result`. The spare room is left to `with_regions`."""
    space, (regions, groups, sexes, _) = model.space, model.space.cells
    fertile, (netted, everyone) = grid.span([model.fertility.table.values > 0]), counts_of(model)
    leaving = grid.span([leaving_cells(one) for one in [*model.counts, *filter(None, [model.per_birth])]])
    leaving = range(grid.cells) if nets_shares(model) else leaving
    cohort, by_age = model.timing.by_cohort, result.flows_by_age
    in_turn = bool(moves or model.emigration_rates or model.per_birth)
    in_turn |= not cohort and bool(model.emigration_shares or model.move_shares)
    in_turn |= model.timing.early > 0 and bool(everyone or model.classes or by_age)
    only_deaths_between = not (moves or cohort or by_age or model.per_birth)
    return at.Shape(
        regions=regions,
        groups=groups,
        sexes=sexes,
        ages=grid.cells,
        rows=regions * groups * sexes,
        kept_rows=prod(result.space.cells[:3]),
        substeps=model.substeps,
        inputs=inputs,
        settled=result.settled,
        late_mothers=int(model.timing.late_mothers),
        by_cohort=int(cohort),
        in_turn=int(in_turn),
        counts=len(netted),
        netted=int(len(netted) > 1 or bool(everyone) or nets_shares(model) or (cohort and by_age)),
        everyone=int(bool(everyone)),
        per_birth=int(model.per_birth is not None),
        retention=int(bool(model.emigration_rates)),
        moves=int(moves),
        leave_while_ageing=int(len(model.emigration_rates) == 1 and only_deaths_between),
        first_leaving=leaving.start,
        end_leaving=leaving.stop,
        first_fertile=fertile.start,
        end_fertile=fertile.stop,
        newborn_mothers=int(model.continuous and 0 in fertile),
        foreign=int(bool(result.space.foreign)),
        links=len(_links(model)),
        regional=int(bool(space.regions)),
        figures=at.FIGURES if result.moves or result.move_shares else at.Figures.names.index("moves_in"),
        by_age=int(by_age),
        streams=len(result.streams),
        profiles=len(model.indicators.profiles),
        measures=len(model.indicators.names),
        spare=0,
        window=max(1, round(_MONITOR_YEARS / space.step)),
    )


def with_regions(shape: at.Shape, regions: int) -> at.Shape:
    """The shape of a tile that has only so many regions."""
    rows, kept_rows = (count // shape.regions * regions for count in (shape.rows, shape.kept_rows))
    shape = shape._replace(regions=regions, rows=rows, kept_rows=kept_rows)
    return shape._replace(spare=spare_cells(shape))


def _links(model: Model) -> Index:
    """The pairs of a mother's group and a group that her child may join."""
    return np.argwhere(model.births_to.flat.max((0, 1, 2))[:, 0] > 0)


def constants_of(result: Model, model: Model, grid: AgeCells, tolerance: float) -> at.Constants:
    space, (mother, child) = model.space, _links(model).T.copy()
    first, end = (grid.place(age.values.item(0) / space.step) for age in model.indicators.working_ages)
    working = at.WorkingAges(int(first), first % 1, int(end), end % 1)
    middle_ages = np.repeat(space.ages + space.step / 2, model.substeps)[: grid.cells].copy()
    kept = result.stay.group if result.stay else np.arange(len(space.groups))
    foreign = np.array([group in result.space.foreign for group in kept.tolist()], np.int64)
    return at.Constants(
        grid.duration, model.timing.early, float(tolerance), working, middle_ages, mother, child, foreign
    )
