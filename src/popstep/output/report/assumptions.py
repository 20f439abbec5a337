"""What a result assumes, worked out from its stored inputs, and where they came from."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from popstep.model import REGION, TIME, Array, Field, Measures, Model, Schedule, combine
from popstep.output.plots.style import rounded
from popstep.output.report.figures import Cell, Form
from popstep.output.report.subject import Subject
from popstep.scenario.assembly.groups import ENDOGAMY, FATHERS_AGES
from popstep.scenario.scenario import resolved_of
from popstep.tables import STAY

_FOLDERS = re.compile(r"(^| and )(?:[A-Za-z]:)?[\\/](?:(?! and (?:[A-Za-z]:)?[\\/]).)*[\\/]")
_PARENTS = {
    "mother": "A child is one generation on from its mother",
    "either": "One immigrant parent makes a descendant",
    "both": "Only two immigrant parents make a descendant",
}
_MIGRANTS = {"immigration": "Immigrants", "emigration": "Emigrants", "net_migration": "Net migrants"}


def assumptions(subject: Subject) -> dict[str, Cell]:
    """The levels, as ranges over members and regions; then the settings."""
    model, space = subject.model, subject.space
    steps = max(0, (subject.end - space.start) // space.step - 1)
    cells = {}
    for label, field, form in _levels(model, steps):
        first, last = (_range(values, form) for values in np.moveaxis(field.values, TIME, 0)[[0, -1]])
        year = space.start + space.step * int(field.starts[-1])
        cells[label] = (
            Cell(first) if first == last else Cell(f"{first} in {space.start}", f"{last} from {year}")
        )
    inputs = resolved_of(subject.theory.scenario).inputs
    for key, array in inputs.items():
        if key.startswith("groups.") and key != "groups.endogamy":
            words = key.removeprefix("groups.").replace(".", ": ", 1).replace(".", " ")
            cells[words] = Cell(
                _range(array.values, "{:.3g}".format), "by years of stay" * (STAY in array.dims)
            )
    if (improvement := inputs.get("mortality.improvement")) is not None:
        cells["Death rates fall"] = Cell(f"{_range(improvement.values, '{:.1%}'.format)} a year")
    elif subject.settings.mortality.along_model:
        cells["Death rates fall"] = Cell("As in the model life tables")
    cells |= _migration(model, inputs) | _origins(subject, inputs)
    scheme = f"McKendrick–von Foerster, {model.substeps} steps a year" if model.continuous else "Leslie"
    groups = ", ".join(space.groups if subject.run.is_named else subject.run.groups)
    return cells | {
        "Scheme": Cell(scheme),
        "Ages": Cell(
            f"0 to {space.ages[-1]}+", f"in {space.step}-year groups" if space.step > 1 else "in single years"
        ),
        "Sexes": Cell("Women and men" if len(space.sexes) > 1 else "Women only"),
        "Groups" if subject.run.is_named else "Origin groups": Cell(
            groups if len(space.groups) > 1 else "Not kept apart"
        ),
    }


def _migration(model: Model, inputs: Mapping[str, xr.DataArray]) -> dict[str, Cell]:
    """The migration that is no count of persons, and how all of it is timed."""
    cells, shares = {}, "Probabilities, as shares of each cohort at the start of a step"
    for words, flows in (("Yearly rates", model.emigration_rates), (shares, model.emigration_shares)):
        for flow in flows:
            by_stay = flow.key in inputs and STAY in inputs[flow.key].dims
            label = f"Emigration, {flow.stream}" if ".streams." in flow.key else "Emigration"
            cells[label] = Cell(words, "by years of stay" * by_stay)
    if "moves" in inputs:
        routes = inputs["moves"].sizes["move"]
        cells["Moves"] = Cell(
            shares if model.move_shares else "Yearly rates", f"on {routes:,} route{'s' * (routes > 1)}"
        )
    if any(flow.everyone for flow in model.counts) and len(model.space.groups) > 1:
        cells["Those who leave"] = Cell("Are of all groups, in proportion")
    if not model.migrations:
        cells["Migration"] = Cell("None: a closed population")
    if model.migrations or model.timing.by_cohort:
        cells["Migrants come and go"] = Cell("All year round" if model.continuous else model.timing.words)
    return cells


def _origins(subject: Subject, inputs: Mapping[str, xr.DataArray]) -> dict[str, Cell]:
    """Who is in which group at the start, and which group a child joins."""
    model, groups, cells = subject.model, subject.space.groups, {}
    if len(groups) == 1:
        return {}
    if not model.population.values[..., 1:, :, :].any():
        cells["Origins at the start"] = Cell(f"Everyone counts as {groups[0]}")
    elif subject.has_estimate:
        how = "from the foreign-born share of parents in each year of birth"
        cells["Descendants at the start"] = Cell("An estimate", how)
    if subject.run.is_named:
        others = any(".births_to." in key for key in inputs)
        return cells | {"Parents": Cell("A child joins its mother's group", "but for births_to" * others)}
    rule, fathers = subject.settings.groups.parents if model.parents else "mother", ""
    if model.parents:
        given = inputs.get("groups.endogamy")
        own = _range(np.array(ENDOGAMY) if given is None else given.values, "{:.0%}".format)
        first, end = FATHERS_AGES
        fathers = (
            f"{own} of fathers are of the mother's group; the others are any men aged {first} to {end - 1}"
        )
    return cells | {"Parents": Cell(_PARENTS[rule], fathers)}


def _range(values: Array, form: Form) -> str:
    low, high = form(values.min()), form(values.max())
    return low if low == high else f"{low} to {high}"


def _levels(model: Model, steps: int) -> Iterator[tuple[str, Field, Form]]:
    """Each level in the first step and in the run's last. Of groups with their own rates, the first's."""
    measures = Measures(model.space, model.continuous)

    def ends(field: Field) -> Field:
        rows = np.unique(field.rows(np.array([0, steps])))
        return Field(field.values.take(rows, TIME), field.starts[rows])

    def natives(field: Field) -> Field:
        return ends(field).map(lambda values: values[..., :1, :, :])

    def total(flow: Schedule) -> Field:
        return combine(np.multiply, ends(flow.level), measures.total(ends(flow.table), True))

    def nationwide(flow: Schedule) -> Field:
        return total(flow).map(lambda values: values.sum(REGION, keepdims=True))

    tfr, level = measures.total_fertility(ends(model.fertility.table)), natives(model.fertility.level)
    yield "Total fertility rate", combine(np.multiply, tfr, level), "{:.2f}".format
    girls = ends(model.sex_share).map(lambda shares: 100 / shares[..., :1, :] - 100)
    yield "Boys born per 100 girls", girls, "{:.1f}".format
    mortality, one = model.mortality.map(ends), model.space.constant(1)
    for sex, name in enumerate(model.space.sexes):
        alone = Field(one.values * np.eye(len(model.space.sexes))[sex, :, None], one.starts)
        label = f"Life expectancy, {'women' if name == 'female' else 'men'} (years)"
        yield label, measures.life_expectancy(mortality, alone), "{:.1f}".format
    for key in dict.fromkeys(flow.key.partition(".")[0] for flow in model.counts):
        flows: dict[str, list[Field]] = {}
        for flow in (flow for flow in model.counts if flow.key.startswith(key)):
            for label in ("", f", {flow.stream}")[: 1 + bool(model.streams)]:
                flows.setdefault(label, []).append(nationwide(flow))
        for label, parts in flows.items() if len(flows) > 2 else [list(flows.items())[-1]]:
            persons = combine(lambda first, *rest: sum(rest, first), *parts)
            signed = persons.map(np.abs if key == "emigration" else np.positive)
            yield f"{_MIGRANTS[key]} a year{label}", signed, rounded
    for label, bound in zip(
        ("Working age begins", "Working age ends"), model.indicators.working_ages, strict=True
    ):
        if not model.indicators.fixed_ages:
            yield label, ends(bound), "{:.4g}".format
    if model.per_birth:
        yield "Net migrants per birth", total(model.per_birth), "{:.3f}".format


def sources(subject: Subject) -> list[tuple[str, str]]:
    """Each input's source. Files go by their names alone: the page is for others, the folders are not."""
    lines = str(subject.data.attrs.get("input_sources", "")).splitlines()
    return [(key, _FOLDERS.sub(r"\1", source)) for key, _, source in (line.partition(": ") for line in lines)]


def notes(subject: Subject) -> list[str]:
    """What was done to the tables, and any emigration that could not take place."""
    lines = str(subject.data.attrs.get("notes", "")).splitlines()
    if unmet := float(subject.data["total_unmet_emigration"].sum()):
        lines.append(f"emigration: {rounded(unmet)} emigrants were asked for where nobody was left to go.")
    return lines
