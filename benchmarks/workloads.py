"""The scenarios that the benchmarks time. Their schedules are made up, with realistic shapes."""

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


def regions(count, destinations=10, years=100, groups=1):
    """Regions on a ring, each sending people, at rates that depend on age, to some of the others."""
    given, names = tables(101, 1), [f"region {n}" for n in range(count)]
    random = np.random.default_rng(0)
    origin = np.repeat(np.arange(count), destinations)
    steps = np.concatenate([random.choice(count - 1, destinations, replace=False) for _ in names])
    ends = {"origin": origin, "destination": (origin + 1 + steps) % count}
    hazard = xr.DataArray(
        random.uniform(0.0005, 0.002, len(origin)),
        {end: ("move", np.array(names)[index]) for end, index in ends.items()},
        "move",
    )
    size = xr.DataArray(random.uniform(0.5, 2, count), {"region": names})
    age = given["population"]["age"]
    return popstep.Scenario(
        run={"start": START, "until": START + years},
        population=size * given["population"],
        mortality={"data": given["survival"], "measure": "Sx"},
        fertility={"data": given["fertility"], "tfr": 1.5},
        net_migration=size * given["net_migration"],
        moves=hazard * (0.5 + 2 * np.exp(-(((age - 25) / 8) ** 2))),
        groups={"generations": groups - 2} if groups > 1 else {"by_origin": False},
        output={"keep": "indicators"},
    )
