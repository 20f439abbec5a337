"""Plots of results and studies. Each draws on `ax`, or on new axes, and returns the axes.

`pyramid`, `size`, `dependency`, `births`, `distance` and `lexis` draw one population. Of an ensemble they
take the member whose last size is the median, and name it; select another with `result.sel(...)`. They sum
the regions, unless `region` names one. `fan`, `lines` and `heatmap` draw every member.
"""

from popstep.output.plots.ages import lexis, pyramid
from popstep.output.plots.comparison import comparison
from popstep.output.plots.ensembles import fan, heatmap, lines
from popstep.output.plots.paths import births, dependency, distance, size
from popstep.output.plots.studies import arrival_age, trade_off

__all__ = [
    "arrival_age", "births", "comparison", "dependency", "distance", "fan", "heatmap", "lexis", "lines",
    "pyramid", "size", "trade_off",
]  # fmt: skip
