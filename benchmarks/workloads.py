"""The scenarios that the benchmarks time. Their schedules are made up, with realistic shapes."""

from pathlib import Path

import numpy as np
import xarray as xr

import popstep

START = 2000
SEXES = ["female", "male"]


def tables(ages, years):
    """Population, survival, fertility and net migration, changing in each of `years` years."""
    age = xr.DataArray(np.arange(ages), {"age": np.arange(ages)})
    time = xr.DataArray(np.arange(years), {"year": START + np.arange(years)})
    male = xr.DataArray([0, 1], {"sex": SEXES})
    hazard = (0.004 * np.exp(-age) + 3e-5 * np.exp(0.092 * age)) * (1 + 0.5 * male) * 0.992**time
    shape = np.exp(-(((age - 29 - 0.03 * time) / 6) ** 2) / 2) * ((age >= 15) & (age < 50))
    # Young adults come and the retired leave, so the kernel has both signs to deal with.
    net = 900 * np.exp(-(((age - 26) / 9) ** 2)) - 30 * np.exp(-(((age - 66) / 4) ** 2)) + 0 * male
    return {
        "population": 1e5 * np.exp(-((age / 75) ** 6)) + 0 * male,
        "survival": np.exp(-hazard),
        "fertility": shape / shape.sum("age"),
        "net_migration": net * (1 + 0.2 * np.sin(time / 7)),
    }


def scenario(tfrs=1, scales=1, ages=81, years=100, changing=100, groups=1, keep="final", **run):
    given = tables(ages, changing)
    sweep = {"fertility.tfr": np.linspace(1.2, 2.0, tfrs), "net_migration.scale": np.linspace(1, 2, scales)}
    return popstep.Scenario(
        run={"start": START, "until": START + years, **run},
        population=given["population"],
        mortality={"data": given["survival"], "measure": "Sx"},
        fertility={"data": given["fertility"], "tfr": 1.2},
        net_migration=given["net_migration"],
        groups={"generations": groups - 2} if groups > 1 else {"by_origin": False},
        output={"keep": keep},
        sweep={key: values for key, values in sweep.items() if len(values) > 1},
    )


def draws(count=1000, keep="indicators"):
    """germany-2000 to 2100, with random paths of the TFR, e0 and immigration."""
    paths = {"fertility.tfr": {"sd": 0.2}, "mortality.e0": {"sd": 1.5}, "immigration.total": {"sd": 50_000}}
    return popstep.load(
        "germany-2000", {"run.until": 2100, "output.keep": keep, "random": {"draws": count, **paths}}
    )


def converging(tfrs=100, keep="indicators"):
    return popstep.load(
        "germany-2000", {"sweep.fertility.tfr": np.linspace(1, 1.6, tfrs), "output.keep": keep}
    )


def featured(plain, feature):
    """A scenario with one more part of the model."""
    weights = xr.DataArray(np.linspace(0, 1, 81), {"age": np.arange(81)})
    stay = xr.DataArray([0.2, 0.15, 0.1, 0.01], {"years_since_arrival": np.arange(4)})
    changes = {
        "cohort": {"run.migration_timing": "cohort"},
        "profiles": {"profiles": {"earning": 1 - weights, "spending": weights}},
        "origins": {
            "groups.parents": "either",
            "net_migration.leavers": "everyone",
            "emigration": {"data": stay, "measure": "rate"},
        },
    }
    return plain.replace(changes[feature])


def dying_group(years):
    """Natives who do not replace themselves, kept apart from the immigrants' descendants."""
    changes = {"groups.later_generations": "separate", "groups.native.fertility_factor": 0.2}
    return scenario(16, 16, years=years, changing=1, ages=101, groups=3).replace(changes)


def regional_tables(count, destinations, by_sex=False):
    """The tables of regions on a ring, each of which sends people to some of the others.

    Every pair has a peak of moving of its own, in age, width and height, so the hazards do not factor.
    A region loses about 4% of its people a year, and three times that at the peak.
    """
    given, names = tables(101, 1), [f"region {n}" for n in range(count)]
    random = np.random.default_rng(0)
    size = xr.DataArray(random.uniform(0.5, 2, count), {"region": names})
    given["population"] = size * given["population"]
    given["net_migration"] = size * given["net_migration"]
    if not destinations:
        return given
    origin = np.repeat(np.arange(count), destinations)
    steps = np.concatenate([random.choice(count - 1, destinations, replace=False) for _ in names])
    ends = {"origin": origin, "destination": (origin + 1 + steps) % count}
    labels = {end: ("move", np.array(names)[index]) for end, index in ends.items()}

    def by_pair(low, high):
        return xr.DataArray(random.uniform(low, high, len(origin)), labels, "move")

    age = given["population"]["age"]
    peak = by_pair(1, 5) * np.exp(-(((age - by_pair(19, 32)) / by_pair(4, 10)) ** 2))
    given["moves"] = by_pair(0.01, 0.05) / destinations * (1 + peak)
    if by_sex:
        given["moves"] = given["moves"] * by_pair(0.8, 1.2) ** xr.DataArray([0, 1], {"sex": SEXES})
    return given


def regions(count, destinations=10, years=100, groups=1, tfrs=1, by_sex=False):
    given = regional_tables(count, destinations, by_sex)
    return popstep.Scenario(
        run={"start": START, "until": START + years},
        population=given["population"],
        mortality={"data": given["survival"], "measure": "Sx"},
        fertility={"data": given["fertility"], "tfr": 1.2},
        net_migration=given["net_migration"],
        groups={"generations": groups - 2} if groups > 1 else {"by_origin": False},
        output={"keep": "indicators"},
        sweep={"fertility.tfr": np.linspace(1.2, 2.0, tfrs)} if tfrs > 1 else {},
        **({"moves": given["moves"]} if destinations else {}),
    )


def example(name, until, changes=None):
    """A bundled example, for 1,024 TFRs."""
    swept = {"sweep.fertility.tfr": np.linspace(1.2, 2.0, 1024), "output.keep": "indicators"}
    return popstep.load(name, swept | {"run.until": until} | (changes or {}))


def in_files(folder):
    """The scenario of 4,096 members as a TOML file and its CSV tables, a row for each value."""
    columns = {"population": "population", "survival": "Sx", "fertility": "asfr", "net_migration": "value"}
    for name, array in tables(81, 100).items():
        array.to_dataframe(columns[name]).to_csv(Path(folder, f"{name}.csv"))
    Path(folder, "scenario.toml").write_text(f"""
run = {{ start = {START}, until = {START + 100}, migration_timing = "end" }}
population.file = "population.csv"
mortality = {{ file = "survival.csv", measure = "Sx" }}
fertility = {{ file = "fertility.csv", tfr = 1.2 }}
net_migration.file = "net_migration.csv"
groups.by_origin = false
output.keep = "final"
[sweep]
"fertility.tfr" = {np.linspace(1.2, 2.0, 64).tolist()}
"net_migration.scale" = {np.linspace(1, 2, 64).tolist()}
""")
    return Path(folder, "scenario.toml")
