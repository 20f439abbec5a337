"""The kernel's outputs as the result's named variables."""

import numpy as np

from popstep._errors import InputError
from popstep.engine.kernel import layout as at
from popstep.model import Space
from popstep.results import variables


def named_outputs(
    space: Space, out: at.Outputs, first: int = 0
) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Each variable's own dimensions, and its values with the members (from `first` on) leading."""
    region = ("region",) if space.regions else ()
    rows, sizes = (*region, "group", "sex"), space.cells[0 if region else 1 :]
    _, years, members = out.series.shape
    if not np.isfinite(out.final.sum()):
        member = first + int(np.argmin(np.isfinite(out.final.sum(1))))
        who = f" of {space.describe(member)}" if space.ensemble else ""
        raise InputError(
            f"run.until: the population{who} grows past 1e308 before the run ends. End it earlier."
        )
    named: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    if out.population.size:
        named["population"] = ("year", *rows, "age"), out.population.reshape(members, years, *sizes)
    named["final_population"] = (*rows, "age"), out.final.reshape(members, *sizes)
    first_figure = at.INDICATORS * (len(space.regions) + 1)
    indicators = out.series[:first_figure].reshape(-1, at.INDICATORS, years, members).transpose(1, 3, 2, 0)
    figures = np.moveaxis(
        out.series[first_figure:].reshape(-1, *sizes[:-1], years, members), (-1, -2), (1, 2)
    )
    for name, values in zip(("group_population", *variables.FLOWS), figures, strict=False):
        named[name] = ("year", *rows), values
    for name, values in zip(variables.INDICATORS, indicators[..., -1], strict=True):
        named[name] = ("year",), values
    for name, values in zip(variables.INDICATORS, indicators[..., :-1] if region else (), strict=False):
        named[f"regional_{name}"] = ("year", "region"), values
    named["converged_year"] = (), space.start + space.step * out.summary[at.CONVERGED_STEP]
    named["regime"] = (), out.summary[at.REGIME].astype(np.int8)
    named["distance_to_limit"] = (), out.summary[at.DISTANCE]
    named["total_unmet_emigration"] = (), out.summary[at.TOTAL_UNMET]
    return named
