"""The names, units and descriptions of the variables that results and limits share."""

import numpy as np

FORMAT = 3

FLOWS = {
    "births": "births during the step, by the child's group",
    "deaths": "deaths during the step",
    "immigrants": "immigrants during the step",
    "emigrants": "emigrants during the step",
    "unmet_emigration": "emigration asked for during the step that nobody was there to supply",
    "moves_in": "arrivals from other regions or groups during the step",
    "moves_out": "departures to other regions or groups during the step",
}
BY_STREAM = {
    "immigrants_by_stream": "immigrants during the step, by stream",
    "emigrants_by_stream": "emigrants during the step, by stream",
}
BY_AGE = {
    "deaths_by_age": "deaths during the step, by age",
    "immigrants_by_age": "immigrants during the step, by age",
    "emigrants_by_age": "emigrants during the step, by age",
    "births_by_mother_age": "births during the step, by the mother's group and age",
}
FINAL_BY_STAY, COHORT_BIRTHS = "final_immigrants_by_stay", "final_cohort_births"
HANDED_ON = {
    FINAL_BY_STAY: "immigrants at the start of the last year, by years since arrival",
    COHORT_BIRTHS: "births behind each age group of the last year",
}
"""What a run that goes on from the last year may need beside the population."""
OMITS = "omits"
"""The attribute by which a population says that a run needs more to go on from it."""
INPUT_CHECKSUM, FINAL_CHECKSUM = "input_checksum", "final_checksum"
INDICATORS = {
    "total_population": ("persons", "total population"),
    "mean_age": ("year", "mean age"),
    "foreign_born_share": ("1", "share of immigrants in the population"),
    "ageing_index": ("1", "persons above working age per person below it"),
    "dependency_ratio": ("1", "persons outside working age per person of working age"),
    "child_dependency_ratio": ("1", "persons below working age per person of working age"),
    "old_age_dependency_ratio": ("1", "persons above working age per person of working age"),
    "growth_rate": ("year-1", "growth rate during the step"),
}
REGIMES = ("not converged", "stationary", "linear growth", "stable")
NO_GROWTH = 1e-8
"""A stable population whose yearly growth is nearer to zero than this counts as stationary."""

_DESCRIPTIONS = {
    "year": ("1", "calendar year"),
    "age": ("year", "lower bound of the age group; the last is open"),
    "group": ("1", "origin group"),
    "sex": ("1", "sex"),
    "region": ("1", "region"),
    "stream": ("1", "stream of migration"),
    "population": ("persons", "population at the start of the year"),
    "final_population": ("persons", "population at the start of the last year"),
    "group_population": ("persons", "population of all ages at the start of the year"),
    **{name: ("persons", text) for name, text in (FLOWS | BY_STREAM | BY_AGE | HANDED_ON).items()},
    **INDICATORS,
    **{f"regional_{name}": (units, f"{text}, by region") for name, (units, text) in INDICATORS.items()},
    "converged_year": ("1", "first year at which the run was within its tolerance of the limit"),
    "distance_to_limit": ("1", "relative distance still to go, as last estimated from the path"),
    "regime": ("1", "what the population settles into"),
    "total_unmet_emigration": ("persons", "unmet emigration over the whole run"),
    FINAL_CHECKSUM: ("1", "checksum of the figures on convergence, and of the last growth rates"),
    INPUT_CHECKSUM: ("1", "checksum of each input and set of labels"),
    f"{INPUT_CHECKSUM}_of": ("1", "variable that a checksum is of"),
}
RESERVED = frozenset(_DESCRIPTIONS)
STAY_ATTRIBUTES = {"units": "year", "long_name": "years since arrival in the coming step; the last is open"}


def attributes(name: str) -> dict[str, str | np.ndarray]:
    """`units` and `long_name` of a variable; for any other name, those of an ensemble dimension."""
    units, long_name = _DESCRIPTIONS.get(name, ("1", f"ensemble dimension {name}"))
    described: dict[str, str | np.ndarray] = {"units": units, "long_name": long_name}
    if name == "regime":
        meanings = " ".join(regime.replace(" ", "_") for regime in REGIMES)
        described |= {"flag_values": np.arange(len(REGIMES), dtype=np.int8), "flag_meanings": meanings}
    return described
