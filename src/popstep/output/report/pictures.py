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
from popstep.output.plots.series import NAMED
from popstep.output.report.subject import Subject
from popstep.scenario.random_paths import DRAW

Draw = Callable[..., Axes]

_INCHES = 4.5, 3.8
"""Small, so that the lettering is still legible at the width of a phone."""
_SETTINGS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "popstep",
    "font.sans-serif": ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"],
}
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


def _pictures(plots: Sequence[tuple[str, str, Draw]], most: int | None = None) -> list[Picture]:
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
            found.append(
                Picture(heading, caption, "data:image/svg+xml;base64," + b64encode(image.getvalue()).decode())
            )
    return found


def _indicators(draw: Draw, data: object, prefix: str = "", by: str = "") -> list[Picture]:
    """The first four indicators that `data` has values for."""
    plots = [(heading + by, "", partial(draw, data, prefix + name)) for name, heading in _INDICATORS.items()]
    return _pictures(plots, 4)


def still_pyramid(subject: Subject) -> Picture:
    """What a reader sees whose viewer runs no scripts."""
    return _pictures([(f"Pyramid in {subject.end}", "", partial(ages.pyramid, subject.run))])[0]


def of_run(subject: Subject) -> list[Picture]:
    run, groups = subject.run, subject.settings.groups
    absorbed = groups.by_origin and groups.later_generations == "native"
    plots: list[tuple[str, str, Draw]] = [
        ("Population by origin", "Later descendants count as natives." if absorbed else "", paths.size),
        ("Dependency ratios", "The young and the old, per person of working age.", paths.dependency),
        ("Births", "The circles come from theory, not from the projection.", paths.births),
        ("Distance from the limit", "The limit is the closed form at the last rates.", paths.distance),
        ("Cohorts", "Each age's share of the population. Cohorts run diagonally.", ages.lexis),
    ]
    own = [(heading, caption, partial(draw, run)) for heading, caption, draw in plots]
    mean_age = "Mean age", "Of the whole population.", partial(ensembles.lines, run.data, "mean_age")
    return _pictures([*own, mean_age])


def of_regions(subject: Subject) -> list[Picture]:
    data = subject.run.data.sel(region=subject.regions(ensembles.MOST_LINES))
    return _indicators(ensembles.lines, data, "regional_", " by region")


def of_ensemble(subject: Subject) -> list[Picture]:
    few = subject.space.members <= NAMED and DRAW not in subject.space.ensemble
    draw = ensembles.lines if few else ensembles.fan
    maps = [
        (f"{_INDICATORS[name]} in {subject.end}", "", partial(ensembles.heatmap, subject.data, name))
        for name in ("total_population", "dependency_ratio")
    ]
    return _pictures(maps) + _indicators(draw, subject.data)


def of_comparison(subjects: Sequence[Subject]) -> list[Picture]:
    """The results' paths together, and then each one's population by origin."""
    with_paths = [subject for subject in subjects if subject.data.sizes["year"] > 1]
    named = {subject.name: subject.data for subject in with_paths}
    apart = [
        (f"By origin: {subject.name}", subject.run.member, partial(paths.size, subject.run))
        for subject in with_paths
    ]
    return (_indicators(ensembles.lines, named) if len(named) > 1 else []) + _pictures(apart)
