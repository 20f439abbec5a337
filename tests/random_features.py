"""Random scenarios as a user would write them. Trends and draws end where `run.until` does, by default."""

from functools import cache

import numpy as np
import xarray as xr

import popstep

START = 2020
REGIONS = ["north", "east", "coast"]
AGE = xr.DataArray(np.arange(91), {"age": np.arange(91)})


@cache
def fit():
    years = np.arange(1995, 2018)
    k = xr.DataArray(-0.02 * (years - 2017) + np.random.default_rng(0).normal(0, 0.01, 23), {"year": years})
    return popstep.fit_mortality(rates=np.exp(k * (1.5 - AGE / 90)) * (3e-4 + 3e-5 * np.exp(0.098 * AGE)))


def by_region(values):
    return xr.DataArray(values, {"region": REGIONS})


def featured(seed, continuous=True):
    """The dotted keys of a scenario, with any mixture of features that goes together."""
    random = np.random.default_rng(seed)

    def has(chance=0.5):
        return bool(random.random() < chance)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    continuous = continuous and has(0.12)
    step = 1 if continuous else one_of(1, 1, 5)
    timing = "even" if continuous else one_of("even", "end", "even_wpp", "cohort")
    keys = {
        "run": {"start": START, "until": START + 5 * int(random.integers(4, 9)), "step": step},
        "run.migration_timing": timing,
        "population": {"total": 1e6, "open_age": 90, "foreign_born": 0.1},
        "fertility.tfr": one_of(1.4, {START: 1.3, START + 15: 1.7}),
        "immigration.total": 3000,
    }
    if continuous:
        keys |= {"run.scheme": "mckendrick", "run.substeps": 2}
    table = {"data": 3e-4 + 3e-5 * np.exp(0.098 * AGE), "measure": "mx"}
    mortality = one_of("fit", "fit", "improvement", "improvement by age", "e0")
    keys["mortality"] = {
        "fit": {"fit": fit()},
        "improvement": table | {"improvement": one_of(0.015, {START: 0.02, START + 12: 0.005})},
        "improvement by age": table | {"improvement": 0.03 * (1 - AGE / 120)},
        "e0": {"e0": {START: 78, START + 25: 84}},
    }[mortality]
    regional = has(0.35)
    if regional:
        keys["population.data"] = by_region([5, 2, 3]) * np.exp(-((AGE / 85) ** 6)) * (1 + AGE / 90)
        if not continuous:
            ends = {"origin": REGIONS, "destination": REGIONS}
            rates = xr.DataArray(random.uniform(0, 0.02, (3, 3)) * (1 - np.eye(3)), ends, list(ends))
            keys["moves"] = {"data": rates, "measure": one_of("rate", "probability")}
    per_birth = not continuous and timing != "cohort" and has(0.2)
    if per_birth:
        keys["net_migration"] = {"measure": "per_birth", "ages": [20, 30], "total": 0.1}
    elif has(0.4):
        keys["net_migration"] = {"total": 800, "adjust": "add", "leavers": one_of(None, "everyone")}
        keys["net_migration.data"] = 10 * np.sin(AGE / 6) * (by_region([1, 2, 1]) if regional else 1)
    if not continuous and not per_birth and step == 1 and has(0.6):
        by_stay = xr.DataArray([0.3, 0.15, 0.05, 0.01], {"years_since_arrival": np.arange(4)})
        keys["emigration"] = {"data": by_stay, "measure": one_of("rate", "probability")}
    elif has():
        keys["emigration"] = {"data": 0.002 + 0 * AGE, "measure": "rate"}
    optional = {
        "immigration.factor": 1.5,
        "immigration.streams.refugees.total": {START: 2000, START + 10: 200},
        "groups.immigrant.fertility_factor": 1.3,
        "groups.immigrant.mortality_factor": 0.9,
        "fertility.mean_age": {START: 29, START + 20: 32},
        "profiles.pupils.ages": [6, 17],
        "output.working_ages": [20, {START: 63, START + 15: 67}],
        "output.indicators": ["median_age", "prospective_old_age_dependency_ratio"],
        "output.flows_by_age": True,
        "sweep.fertility.sex_ratio_at_birth": [1.03, 1.08],
        "past.total_population": {2000: 9e5, 2010: 9.5e5},
    }
    if not continuous:
        optional |= {"groups.parents": one_of("either", "both"), "groups.immigrant.moves_to.native": 0.02}
    keys |= {key: value for key, value in optional.items() if has(0.3)}
    if has():
        level = {"fit": "k_shift", "e0": "e0"}.get(mortality, "improvement")
        paths = {"fit": {}, "e0": {"kind": "walk", "sd": 0.2}, "improvement": {"sd": 0.005}}
        keys |= {"random.draws": 3, "random.seed": int(seed), "random.fertility.tfr": {"sd": 0.15}}
        if mortality in paths:
            keys[f"random.mortality.{level}"] = paths[mortality]
    return keys


def scenario_of(keys):
    bare = {"population": {"total": 1}, "mortality": {"e0": 80}, "fertility": {"tfr": 1}}
    return popstep.Scenario(run={"start": START}, **bare).replace(keys)


def lasting(seed):
    """One member of `featured` for the long run: with lineages that may grow, mix, or be drained."""
    keys = {k: v for k, v in featured(seed).items() if not k.startswith(("random", "sweep", "output.flows"))}
    random = np.random.default_rng([seed, 1])
    leslie = "run.scheme" not in keys
    keys["run"] = keys["run"] | {"until": "converged", "max_years": 100_000, "tolerance": 1e-10}
    keys |= {"output.keep": "final", "mortality": {"e0": {START: 78, START + 25: 84}}}
    if random.random() < 0.5:
        keys["fertility.tfr"] = float(random.uniform(1.6, 2.5))
    if random.random() < 0.5:
        keys["groups.later_generations"] = "separate"
        keys["groups.descendant_later.fertility_factor"] = float(random.uniform(0.8, 1.1))
    for group in ("descendant_1", "descendant_2"):
        if random.random() < 0.5:
            keys[f"groups.{group}.fertility_factor"] = float(random.uniform(0.7, 1.3))
    if leslie and random.random() < 0.3:
        keys["groups.parents"] = str(random.choice(["either", "both"]))
    if "groups.parents" in keys and random.random() < 0.5:
        keys["groups.endogamy"] = float(random.uniform(0, 0.9))
    if "emigration" not in keys and random.random() < 0.4:
        keys["emigration"] = {"ages": [20, 40], "total": float(random.uniform(500, 9000))}
    return keys
