"""Manfredi and Valentini, Populations with below replacement fertility. University of Pisa, report 127.

The printed values are those of section 5 and its Tables 2 to 5. Scenario A2,3 has the entry profile A2, and
immigrants with s = 3 times the natives' fertility.
"""

from collections.abc import Iterator

from popstep.engine.project import project
from popstep.scenario.scenario import load
from popstep.studies.reproduce.downloads import Computed, UsersData, as_changes, judged
from popstep.studies.reproduce.rows import Paper, Row
from popstep.studies.summary import summary
from popstep.studies.without_age.origins import project_without_age
from popstep.theory.limit import stationary

PAPER = Paper("Manfredi and Valentini")

_ENTRIES, _SIZE_1991, _NRR = 25_000, 29_220_000, 0.621
# By scenario: the limit (Table 2), the entries that restore the size of 1991 (3), the limit's mean age (4).
_TABLES = {
    "A1,1": (4_106_000, 178_000, 44.2),
    "A1,2": (6_626_000, 110_000, 43.1),
    "A1,3": (9_146_000, 79_000, 42.8),
    "A2,1": (4_194_000, 175_000, 44.6),
    "A2,2": (6_895_000, 106_000, 43.5),
    "A2,3": (9_597_000, 76_000, 42.9),
    "A3,1": (2_359_000, 294_000, 49.0),
    "A3,2": (3_502_000, 194_000, 46.5),
    "A3,3": (4_645_000, 145_000, 45.4),
    "A4,1": (1_252_000, 589_000, 56.9),
    "A4,2": (1_556_000, 470_000, 53.9),
    "A4,3": (1_861_000, 391_000, 51.8),
}
_TABLE_3_CORRECTED = {"A3,1": 309_700, "A3,2": 208_600, "A3,3": 157_300}
_BINS = "The profile is printed only in 15-year groups, which are taken as flat."


def rows(downloads: UsersData) -> list[Row]:
    return [*_without_age(), *judged(lambda: _computed(downloads), _judge), *_table_3_from_table_2()]


def _without_age() -> Iterator[Row]:
    """Section 2, at the paper's NRR, s = 2 and a life of 80 years."""
    from scipy.optimize import brentq

    life, own, theirs = 80, _NRR, 2 * _NRR

    def limit(model: str, **descendants: float) -> dict[str, float]:
        rates = {
            name: nrr / life for name, nrr in {"native": own, "immigrant": theirs, **descendants}.items()
        }
        path = project_without_age(0, birth_rate=rates, exit_rate=1 / life, immigration=_ENTRIES, model=model)
        return {"native": float(path["limit"].sel(group="native")), "all": float(path["limit"].sum())}

    plain, natives = limit("native_children"), _ENTRIES * life * theirs / (1 - own)
    lasting = limit("descendants", descendant_1=theirs)["all"]
    formulas = {
        "(5), natives": (natives, plain["native"]),
        "(6), all": (_ENTRIES * life + natives, plain["all"]),
        "(9), all, with persistent fertility": (_ENTRIES * life * (1 + theirs) + theirs * natives, lasting),
    }
    note = "The formula at R0 = 0.621, s = 2, a life of 80 years and 25,000 entries."
    for figure, (formula, value) in formulas.items():
        yield PAPER.within(f"Limit without age {figure}", formula, value, relative=1e-9, note=note)
    threshold = brentq(lambda nrr: limit("descendants", descendant_1=nrr)["all"] - plain["all"], 0, 2)
    figure = "Section 2.2, descendants' NRR above which persistence raises the limit"
    yield PAPER.within(figure, 1, threshold, relative=1e-9, corrected=own, note="It is the natives' NRR.")


def _computed(downloads: UsersData) -> Computed:
    changes = as_changes(downloads.tables("ITA", population=1992, mortality=1991, fertility=1991))
    italy = load("italy-1991", changes | {"output.keep": "indicators"})
    closed = italy.replace({"immigration": None, "sweep": None, "run.dimensions": None, "run.until": 2091})
    last = project(closed).isel(year=-1)
    figures = {
        f"closed {name}": float(last[name]) for name in ("total_population", "mean_age", "ageing_index")
    }
    figures["replacement"] = float(stationary(closed.replace({"fertility.nrr": 1}))["mean_age"])
    result, limit = project(italy), stationary(italy)
    grid = {"size": limit["total_population"], "age": limit["mean_age"]}
    grid |= {f"2041 {name}": result[name].sel(year=2041) for name in ("total_population", "mean_age")}
    grid |= {str(name): values for name, values in summary(result).data_vars.items() if values.ndim == 2}
    for name, values in grid.items():
        figures |= {f"{name} {profile},{s}": value for (profile, s), value in values.to_series().items()}
    return figures


def _judge(got: Computed) -> Iterator[Row]:
    yield PAPER.within("Closed population in 2091", 9_012_700, got["closed total_population"], relative=0.05)
    yield PAPER.between("Closed population, mean age", "above 51", got["closed mean_age"], 51, 52)
    yield PAPER.within("Closed population, ageing index", 2.5, got["closed ageing_index"], absolute=0.15)
    yield PAPER.within("Mean age at replacement fertility", 41.2, got["replacement"], absolute=0.5)

    def cell(figure: str, name: str, published: float, value: float, **tolerance: float) -> Row:
        if name.startswith("A2"):
            return PAPER.within(f"{figure}, {name}", published, value, **tolerance)  # type: ignore[arg-type]
        return PAPER.shown(f"{figure}, {name}", published, value, _BINS)

    for name, (size, _, _) in _TABLES.items():
        yield cell("Table 2, limit", name, size, got[f"size {name}"], relative=0.08)
    for name, (_, entries, _) in _TABLES.items():
        yield cell("Table 3, entries", name, entries, _restoring(got[f"size {name}"]), relative=0.08)
    for name, (_, _, age) in _TABLES.items():
        yield cell("Table 4, mean age", name, age, got[f"age {name}"], absolute=0.6)
    for name, size, age in (("A2,2", 23_211_100, 49.5), ("A4,2", 21_988_600, 51.8)):
        yield cell("Table 5, size in 2041", name, size, got[f"2041 total_population {name}"], relative=0.03)
        yield cell("Table 5, mean age in 2041", name, age, got[f"2041 mean_age {name}"], absolute=1)
    for figure, key, published, low, high in (
        ("Dependency peak", "peak_dependency_ratio", "about 1.0", 0.9, 1.05),
        ("Year of the dependency peak", "peak_dependency_year", "about 2040", 2038, 2048),
        ("Years to come within 1% of the limit", "years_to_within_1_percent", "400 to 500", 300, 550),
    ):
        for name in _TABLES:
            yield PAPER.between(f"{figure}, {name}", published, got[f"{key} {name}"], low, high)


def _restoring(limit: float) -> float:
    """The entries that give the size of 1991 in the limit, which by (27) is proportional to them."""
    return _ENTRIES * _SIZE_1991 / limit


def _table_3_from_table_2() -> Iterator[Row]:
    for name, corrected in _TABLE_3_CORRECTED.items():
        size, entries, _ = _TABLES[name]
        figure = f"Table 3 from the printed Table 2, {name}"
        yield PAPER.within(figure, entries, _restoring(size), absolute=50, corrected=corrected)
