"""A result as the report sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from popstep.model import Model, Space
from popstep.output.plots.run import Run, Theory, ensemble_of, member_name, ranked_members, regimes_of
from popstep.scenario.keys.schema import Settings
from popstep.scenario.scenario import model_of, settings_of
from popstep.studies.summary import has_peak, summary

SAMPLED = 11
_PEAK = ("peak_dependency_ratio", "peak_dependency_year")


@dataclass(frozen=True)
class Subject:
    name: str
    data: xr.Dataset
    run: Run
    """The single run, or the ensemble's median member."""

    @cached_property
    def theory(self) -> Theory:
        return Theory(self.data) if ensemble_of(self.data) else self.run.theory

    @property
    def model(self) -> Model:
        return model_of(self.theory.scenario)

    @property
    def settings(self) -> Settings:
        return settings_of(self.theory.scenario)

    @property
    def space(self) -> Space:
        return self.model.space

    @cached_property
    def summary(self) -> xr.Dataset:
        """The headline figures, with the members in the result's order. An extinct one has no ratios."""
        figures = summary(self.data).transpose(*ensemble_of(self.data), ...)
        figures["regime"] = regimes_of(self.data)
        alive = (figures["final_size"] >= 1) | (figures["regime"] != "stationary")
        for name in ("foreign_born_share", "mean_age", "dependency_ratio"):
            figures[f"final_{name}"] = self.data[name].isel(year=-1, drop=True).where(alive)
        figures["year_within_1_percent"] = figures["years_to_within_1_percent"] + self.space.start
        peaks = has_peak(figures)
        # Over the same members as the final ratio, so that its median cannot be the lower.
        comparable = figures["final_dependency_ratio"].notnull() & peaks.any()
        figures["highest_dependency_ratio"] = figures["peak_dependency_ratio"].where(comparable)
        return figures.assign({name: figures[name].where(peaks) for name in _PEAK})

    @property
    def median(self) -> str:
        """The name of the member that `run` is."""
        return member_name(self.data, ranked_members(self.data, [0.5])[0])

    @property
    def foreign(self) -> str:
        """What to call those whom `foreign_born_share` counts. Named groups may be citizens, not births."""
        names = [self.space.groups[group] for group in self.space.foreign]
        return f"Share {' or '.join(names)}" if self.run.is_named and len(names) < 3 else "Foreign-born"

    @property
    def has_estimate(self) -> bool:
        """Whether the descendants at the start were estimated."""
        notes = str(self.data.attrs.get("notes", "")).splitlines()
        return any(note.startswith("population.descendants:") for note in notes)

    @property
    def end(self) -> int:
        return int(self.data["year"].values[-1])

    def members(self, most: int) -> dict[str, dict[str, int]]:
        """Members by name: all, or if they are more than `most`, a few evenly spaced by their last size."""
        dims = ensemble_of(self.data)
        if self.space.members <= most:
            shape = self.data["converged_year"].shape
            places = [dict(zip(dims, index, strict=True)) for index in np.ndindex(shape)]
        else:
            half = (min(most, SAMPLED) - 1) // 2
            places = ranked_members(self.data, 0.5 + np.arange(-half, half + 1) / max(1, 2 * half))
        return {member_name(self.data, place): place for place in places}

    def regions(self, most: int) -> list[str]:
        """Up to `most` regions in their order: all, or the largest in the last year."""
        if not self.space.regions:
            return []
        sizes = self.run.data["regional_total_population"].isel(year=-1).values
        return [self.space.regions[i] for i in np.sort(np.argsort(-sizes, kind="stable")[:most])]
