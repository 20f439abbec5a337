"""Which plots a report shows, and each as an image inside the page."""

import io
import warnings
from base64 import b64encode
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popstep._errors import InputError
from popstep.output.plots import ages, ensembles, paths
from popstep.output.plots.run import Run
from popstep.output.plots.series import NAMED
from popstep.output.report.figures import in_words
from popstep.output.report.subject import Subject
from popstep.scenario.inputs.random_paths import DRAW

Draw = Callable[..., Axes]
Plot = tuple[str, str, Draw]
"""A heading, a caption, and what draws it."""

_INCHES = 4.5, 3.8
"""Small, so that the lettering is still legible at the width of a phone."""
_SETTINGS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "popstep",
    "font.sans-serif": ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"],
}
REGIONS_DRAWN = 100
_INDICATORS = {
    "total_population": "Population",
    "dependency_ratio": "Dependency ratio",
    "births": "Births",
    "foreign_born_share": "Share foreign-born",
    "mean_age": "Mean age",
}


@dataclass(frozen=True)
class Picture:
    heading: str
    caption: str
    source: str


def drawn(plots: Sequence[Plot], most: int | None = None) -> list[Picture]:
    """The first `most` of the plots that the result has the data for."""
    found: list[Picture] = []
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(matplotlib.RcParams(_SETTINGS))
        # The browser sets the text, in fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for heading, caption, draw in plots:
            if len(found) == most:
                break
            figure, image = Figure(_INCHES, layout="constrained"), io.BytesIO()
            try:
                draw(ax=figure.subplots()).set_title("")
            except InputError:
                continue
            figure.savefig(image, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
            source = "data:image/svg+xml;base64," + b64encode(image.getvalue()).decode()
            found.append(Picture(heading, caption, source))
    return found


def _indicators(draw: Draw, data: object, prefix: str = "", by: str = "", most: int = 4) -> list[Picture]:
    """The first few indicators that `data` has values for."""
    plots = [(heading + by, "", partial(draw, data, prefix + name)) for name, heading in _INDICATORS.items()]
    return drawn(plots, most)


def still_pyramid(subject: Subject) -> Picture:
    """What a reader sees whose viewer runs no scripts."""
    return drawn([(f"Pyramid in {subject.end}", "", partial(ages.pyramid, subject.run))])[0]


def _parts(run: Run) -> str:
    """What the population is divided by, or "" if only one group has anyone."""
    if run.cells(run.data["group_population"]).any((0, 2)).sum() < 2:
        return ""
    return "group" if run.is_named else "origin"


def of_run(subject: Subject) -> list[Picture]:
    run, groups, by = subject.run, subject.settings.groups, _parts(subject.run)
    absorbed = groups.by_origin and groups.later_generations == "native" and not run.is_named
    origins = [
        *[f"Descendants born before {run.space.start} are an estimate."] * subject.has_estimate,
        *["Later descendants count as natives."] * absorbed,
    ]
    plots: list[Plot] = [
        (f"Population by {by}", " ".join(origins), paths.size) if by else ("Population", "", paths.size),
        ("Dependency ratios", "The young and the old, per person of working age.", paths.dependency),
        ("Births", "The circles come from theory, not from the projection.", paths.births),
        ("Distance from the limit", "The limit is the closed form at the last rates.", paths.distance),
        ("Cohorts", "Each age's share of the population. Cohorts run diagonally.", ages.lexis),
    ]
    own = [(heading, caption, partial(draw, run)) for heading, caption, draw in plots]
    mean_age = "Mean age", "Of the whole population.", partial(ensembles.lines, run.data, "mean_age")
    return drawn([*own, mean_age])


def of_regions(subject: Subject) -> list[Picture]:
    names = [str(name) for name in subject.run.data.data_vars if str(name).startswith("regional_")]
    data = subject.run.data[[*names, "total_population", "converged_year"]].compute()
    data = data.sel(region=subject.regions(REGIONS_DRAWN))
    own = [
        (f"{in_words(name)} by region", "", partial(ensembles.lines, data, f"regional_{name}"))
        for name in own_indicators(subject)
    ]
    return _indicators(ensembles.lines, data, "regional_", " by region") + drawn(own, 2)


def of_ensemble(subject: Subject) -> list[Picture]:
    few = subject.space.members <= NAMED and DRAW not in subject.space.ensemble
    draw = ensembles.lines if few else ensembles.fan
    maps = [
        (f"{_INDICATORS[name]} in {subject.end}", "", partial(ensembles.heatmap, subject.data, name))
        for name in ("total_population", "dependency_ratio")
    ]
    own = [(in_words(name), "", partial(draw, subject.data, name)) for name in own_indicators(subject)]
    return drawn(maps) + _indicators(draw, subject.data) + drawn(own, 4)


def own_indicators(subject: Subject) -> list[str]:
    """The names that a scenario adds to the indicators: its ratios first, and its profiles last."""
    indicators = subject.model.indicators
    return sorted(indicators.names, key=lambda name: name in indicators.profiles)


def of_comparison(subjects: Sequence[Subject]) -> list[Picture]:
    """The results' paths together, and then each one's population by origin."""
    with_paths = [subject for subject in subjects if subject.data.sizes["year"] > 1]
    named = {subject.name: subject.data for subject in with_paths}
    apart: list[Plot] = []
    for subject in with_paths:
        if (by := _parts(subject.run)) or len(named) < 2:
            heading = f"By {by}: {subject.name}" if by else subject.name
            apart.append((heading, subject.run.member, partial(paths.size, subject.run)))
    if len(named) < 2:
        return drawn(apart)
    shared = [name for name in own_indicators(with_paths[0]) if all(name in data for data in named.values())]
    own = [(in_words(name), "", partial(ensembles.lines, named, name)) for name in shared]
    return _indicators(ensembles.lines, named, most=len(_INDICATORS)) + drawn(own, 4) + drawn(apart)
