import warnings
from functools import cache

import matplotlib
import pytest
import xarray as xr

import popstep

matplotlib.use("agg")

MARKUP = '</script>$a_b^$<img src=x onerror="alert(1)">&amp;'

_CHANGES = {
    "single": {},
    "one sex": {"run.sexes": ["female"]},
    "sweep": {"sweep": {"fertility.tfr": [1.5, 1.2, 1.4]}},
    "grid": {
        "sweep": {"fertility.tfr": [1.2, 1.6, 2.6], "immigration.total": [600_000, 900_000]},
        "output.keep": "indicators",
    },
    "draws": {"random": {"draws": 40, "fertility.tfr": {"sd": 0.2}}, "run.until": 2100},
    "indicators": {"output.keep": "indicators"},
    "final": {"output.keep": "final"},
    "growing": {"fertility.tfr": 2.6},
    "dying": {"immigration": None, "emigration": None, "groups.by_origin": False},
    "replacement": {"immigration": None, "emigration": None, "fertility.nrr": 1.0},
    "two levels": {
        "sweep": {"fertility.tfr": [1.2, 1.4], "mortality.e0": [75, 80, 85]},
        "output.keep": "final",
    },
    "generations": {"groups.generations": 9, "groups.later_generations": "separate", "run.until": 2300},
    "continuous": {"run.scheme": "mckendrick", "run.step": 1, "run.until": 2030},
}


@cache
def _result(name):
    if name == "regions":
        return popstep.project(popstep.load("three-regions"))
    if name == "markup":
        labels = {"case": [f"case {MARKUP}", "_under"], "region": [f"region {MARKUP}", "東京"]}
        totals = xr.DataArray([[2e6, 1e6], [3e6, 2e6]], labels)
        people = _result("regions")["input_population"].isel(region=0, drop=True)
        return popstep.project(
            popstep.Scenario(
                title=MARKUP,
                run={"start": 2000, "until": 2050},
                population=people.drop_attrs() * totals / people.sum(),
                mortality={"e0": 80},
                fertility={"tfr": 1.5},
            )
        )
    return popstep.project(popstep.load("germany-2000", {"run.step": 5, **_CHANGES[name]}))


@pytest.fixture(scope="session")
def result():
    """A function that gives a small result by its name."""

    def named(name):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", popstep.PopstepWarning)
            return _result(name)

    return named


@pytest.fixture
def markup():
    return MARKUP
