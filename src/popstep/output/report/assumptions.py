"""What a result assumes, worked out from its stored inputs, and where they came from."""

import re
from collections.abc import Iterator

import numpy as np

from popstep.model import REGION, TIME, Array, Field, Measures, Model, Schedule, combine
from popstep.output.plots.style import rounded
from popstep.output.report.figures import Cell, Form
from popstep.output.report.subject import Subject
from popstep.scenario import schema
from popstep.scenario.scenario import resolved_of

_FOLDERS = re.compile(r"(^| and )(?:[A-Za-z]:)?[\\/](?:(?! and (?:[A-Za-z]:)?[\\/]).)*[\\/]")
_TIMINGS = {
    "even": "Half at the start of a step, half at its end",
    "even_wpp": "Half at the start of a step, half before its births",
    "end": "At the end of a step",
}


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
        if key.startswith("groups."):
            words = key.removeprefix("groups.").replace(".", ": ", 1).replace(".", " ")
            cells[words] = Cell(_range(array.values, "{:.3g}".format))
    if model.emigration_rate:
        cells["Emigration"] = Cell("Yearly rates by age")
    if "moves" in inputs:
        cells["Moves"] = Cell(f"Yearly rates on {inputs['moves'].sizes['move']:,} routes")
    if not any(key in inputs for key in schema.MIGRATIONS):
        cells["Migration"] = Cell("None: a closed population")
    else:
        cells["Migrants come and go"] = Cell("All year round" if model.continuous else _TIMINGS[model.timing])
    scheme = f"McKendrick–von Foerster, {model.substeps} steps a year" if model.continuous else "Leslie"
    base = inputs["population"]
    if len(space.groups) > 1 and not base.isel(group=slice(1, None)).any():
        cells["Origins at the start"] = Cell("Everyone counts as native")
    return cells | {
        "Scheme": Cell(scheme),
        "Ages": Cell(
            f"0 to {space.ages[-1]}+", f"in {space.step}-year groups" if space.step > 1 else "in single years"
        ),
        "Sexes": Cell("Women and men" if len(space.sexes) > 1 else "Women only"),
        "Origin groups": Cell(", ".join(subject.run.groups) if len(space.groups) > 1 else "Not kept apart"),
    }


def _range(values: Array, form: Form) -> str:
    low, high = form(values.min()), form(values.max())
    return low if low == high else f"{low} to {high}"


def _levels(model: Model, steps: int) -> Iterator[tuple[str, Field, Form]]:
    """Each level in the first step and in the run's last. Of groups with their own rates, the natives'."""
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
    labels = {"immigration": "Immigrants", "emigration": "Emigrants", "net_migration": "Net migrants"}
    for key in dict.fromkeys(flow.key.partition(".")[0] for flow in model.counts):
        flows = [nationwide(flow) for flow in model.counts if flow.key.startswith(key)]
        persons = combine(lambda first, *rest: sum(rest, first), *flows)
        yield f"{labels[key]} a year", persons.map(np.abs if key == "emigration" else np.positive), rounded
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
