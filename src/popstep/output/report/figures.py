"""The report's figures in words: the headlines, and the tables of members and regions."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from popstep.model import Array
from popstep.output.plots.run import ensemble_of, working_words
from popstep.output.plots.style import rounded
from popstep.output.report.subject import SAMPLED, Subject
from popstep.scenario.inputs.random_paths import DRAW
from popstep.studies.summary import stem_of

Form = Callable[[float], str]

_ROWS, _RATIOS = 300, 3
_RATIO, _SHARE, _AGE, _YEAR, _GROWTH = (
    form.format for form in ("{:.2f}", "{:.1%}", "{:.1f}", "{:.0f}", "{:+z.2%}")
)
_OUTCOMES = {
    "dies out": "extinct",
    "not converged": "not settled",
    "stationary": "stationary",
    "linear growth": "growing linearly",
    "growing": "growing for ever",
    "shrinking": "shrinking for ever",
}


@dataclass(frozen=True)
class Cell:
    value: str
    note: str = ""


@dataclass(frozen=True)
class PageTable:
    header: Sequence[str]
    rows: Sequence[tuple[str, Sequence[Cell]]]
    caption: str = ""
    folded: str = ""
    """For a table that is closed at first, the words that open it."""


def significant(value: float) -> str:
    """A figure of any size, to three digits."""
    return rounded(value) if abs(value) >= 100 else f"{value:#.3g}"


def in_words(name: str) -> str:
    words = name.replace("old_age", "old-age").replace("_", " ")
    return words[:1].upper() + words[1:]


def side_by_side(columns: Mapping[str, Mapping[str, Cell]]) -> PageTable:
    """A column for each result, and a row for each figure that any of them has."""
    labels: list[str] = []
    for cells in columns.values():
        place = 0
        for label in cells:
            if label not in labels:
                labels.insert(place, label)
            place = labels.index(label) + 1
    rows = [(label, [cells.get(label, Cell("–")) for cells in columns.values()]) for label in labels]
    return PageTable(["", *columns], rows)


def _ratios(subject: Subject) -> list[str]:
    """The first few of the scenario's own."""
    return list(subject.model.indicators.ratios)[:_RATIOS]


def headlines(subject: Subject) -> dict[str, Cell]:
    """Each figure that the result has. Of an ensemble, the median and the range or, of draws, interval."""
    figures, start, many = subject.summary, subject.space.start, subject.space.members > 1
    settled = (figures["regime"] == "stationary").all()
    end = "at the limit" if settled else f"in {subject.end}"
    if many:
        peaks = f"a peak in {int(figures['peak_dependency_ratio'].count()):,} of the members"
        peak = {"Highest dependency": ("highest_dependency_ratio", _RATIO, peaks)}
    else:
        year = figures["peak_dependency_year"].item()
        peak = {"Peak dependency": ("peak_dependency_ratio", _RATIO, f"in {year:.0f}")}
    # Draws that are pooled with other members, such as countries, make no interval.
    only_draws = figures.sizes.get(DRAW) == subject.space.members
    between, tail = ("80% interval", 0.1) if only_draws else ("range", 0.0)
    all_native = not subject.model.population.values[..., 1:, :, :].any() and not subject.run.is_named
    arrivals = f"; arrivals since {start} only" * (all_native and subject.end - start < 100)
    working = working_words(subject.model)
    found: dict[str, tuple[str, Form, str]] = {
        "Starting size": ("initial_size", rounded, f"in {start}"),
        "Final size": ("final_size", rounded, end),
        subject.foreign: ("final_foreign_born_share", _SHARE, end + arrivals),
        "Mean age": ("final_mean_age", _AGE, f"years, {end}"),
        "Dependency ratio": ("final_dependency_ratio", _RATIO, f"per person {working}, {end}"),
        "Dependency ratio at the limit": ("limit_dependency_ratio", _RATIO, "from theory; approached slowly"),
        **peak,
        "Within 1% of the limit": ("year_within_1_percent", _YEAR, "from this year on"),
    }
    if not settled:
        found["Yearly growth"] = "final_growth_rate", _GROWTH, end
    for name in _ratios(subject):
        found.setdefault(in_words(name), (f"final_{stem_of(name)}", significant, end))
    cells = {}
    for label, (name, form, note) in found.items():
        values = figures[name].values
        known = values[np.isfinite(values)]
        if len(known):
            low, middle, high = map(form, np.quantile(known, [tail, 0.5, 1 - tail]))
            spread = f"{between} {low} to {high}" if low != high else ""
            some = f"{len(known):,} of the members" if len(known) < np.size(values) else ""
            cells[label] = Cell(middle, "\n".join(filter(None, (note, spread, some))))
    return cells


def lead(subject: Subject) -> str:
    """What happens, in a sentence or two."""
    figures, space = subject.summary, subject.space
    if space.members > 1:
        counts = Counter(figures["regime"].where(~figures["dies_out"], "dies out").values.ravel())
        outcomes = [
            ("all" if count == space.members else f"{count:,}")
            + f" {'is' if count == 1 else 'are'} {_OUTCOMES[name]}"
            for name, count in counts.most_common()
        ]
        outcome = "none has settled" if set(counts) == {"not converged"} else ", and ".join(outcomes)
        return (
            f"An ensemble of {space.members:,} projections, by {' and '.join(ensemble_of(subject.data))}. "
            f"By {subject.end}, {outcome}. The large figures are medians."
        )
    regime, first, last = (figures[name].item() for name in ("regime", "initial_size", "final_size"))
    who = "female population" if space.sexes == ("female",) else "population"
    goes = f"The {who} goes from {rounded(first)} in {space.start} to"
    if regime == "stationary" and last >= 1:
        return f"{goes} a stationary {rounded(last)}."
    if regime == "stationary" or figures["dies_out"]:
        return f"The {who} of {rounded(first)} dies out."
    if regime == "not converged" and (rate := figures["limit_growth_rate"].item()) > 0:
        return f"The {who}, {rounded(first)} in {space.start}, grows for ever, by {100 * rate:.2g}% a year."
    if regime == "not converged":
        limit = subject.run.limiting("total_population")
        ahead = f" If the last rates held for ever, it would settle at {rounded(limit)}." if limit > 0 else ""
        if subject.end == space.start:
            return f"The {who} is {rounded(first)} in {space.start}.{ahead}"
        return f"{goes} {rounded(last)} in {subject.end}.{ahead}"
    rate = figures["final_growth_rate"].item()
    then = "grows by the same number every year"
    if regime != "linear growth":
        change = "grows" if rate > 0 else "shrinks"
        then = f"keeps one age structure and {change} by {100 * abs(rate):.2g}% a year"
    return f"The {who}, {rounded(first)} in {space.start}, never becomes stationary: in the end it {then}."


def table_of(
    corner: str, names: Sequence[str], columns: Mapping[str, tuple[Array, Form]], caption: str
) -> PageTable:
    cells = {
        label: [Cell(form(value) if np.isfinite(value) else "–") for value in values]
        for label, (values, form) in columns.items()
        if np.isfinite(values).any()
    }
    rows = [(name, [column[row] for column in cells.values()]) for row, name in enumerate(names)]
    return PageTable([corner, *cells], rows, caption)


def members_table(subject: Subject) -> PageTable:
    members = subject.members(SAMPLED if DRAW in subject.space.ensemble else _ROWS)
    index = tuple(np.array([list(place.values()) for place in members.values()]).T)
    figures, end = subject.summary, subject.end
    columns = {
        f"Population in {subject.space.start}": ("initial_size", rounded),
        f"Population in {end}": ("final_size", rounded),
        f"{subject.foreign} in {end}": ("final_foreign_born_share", _SHARE),
        f"Dependency ratio in {end}": ("final_dependency_ratio", _RATIO),
        "Peak dependency": ("peak_dependency_ratio", _RATIO),
        "Its year": ("peak_dependency_year", _YEAR),
    }
    columns |= {
        f"{in_words(name)} in {end}": (f"final_{stem_of(name)}", significant) for name in _ratios(subject)
    }
    count = subject.space.members
    caption = f"{len(members)} of the {count:,} members, evenly spaced by their last size."
    chosen = {label: (figures[name].values[index], form) for label, (name, form) in columns.items()}
    return table_of("Member", list(members), chosen, caption if len(members) < count else "")


def regions_table(subject: Subject) -> PageTable:
    regions, space, end = subject.regions(_ROWS), subject.space, subject.end
    index = [space.regions.index(region) for region in regions]
    first = subject.run.data["input_population"].sum(["group", "sex", "age"]).values
    columns: dict[str, tuple[Array, Form]] = {f"Population in {space.start}": (first[index], rounded)}
    for label, name, form in (
        ("Population", "total_population", rounded),
        (subject.foreign, "foreign_born_share", _SHARE),
        ("Mean age", "mean_age", _AGE),
        ("Dependency ratio", "dependency_ratio", _RATIO),
        *[(in_words(name), name, significant) for name in _ratios(subject)],
    ):
        columns[f"{label} in {end}"] = subject.run.data[f"regional_{name}"].isel(year=-1).values[index], form
    caption = f"The largest {len(regions)} of {len(space.regions):,} regions."
    return table_of("Region", regions, columns, caption if len(regions) < len(space.regions) else "")
