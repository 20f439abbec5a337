"""The McKendrick-von Foerster scheme against solutions that are known without it."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp

import popstep

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
OPEN_AGE = 120


def women(mortality, fertility, arrivals, people=0.0, **run):
    """One sex, with fertility in daughters."""
    population = xr.DataArray(np.broadcast_to(people, OPEN_AGE + 1), {"age": np.arange(OPEN_AGE + 1)})
    return popstep.Scenario(
        run={"start": 0, "scheme": "mckendrick", "sexes": ["female"], "tolerance": 1e-12, **run},
        population=population,
        mortality=mortality,
        fertility={"data": fertility, "sex_ratio_at_birth": 0},
        immigration=arrivals,
        groups={"generations": 0},
    )


def orders(errors):
    return [np.log2(coarse / fine) for coarse, fine in pairwise(errors)]


DEATH, BIRTH, ENTRIES = 0.08, 0.05, 1000.0


def ageless(**run):
    arrivals = lambda age: ENTRIES * 0.3 * np.exp(-0.3 * age)  # noqa: E731
    return women(lambda age: DEATH, lambda age: BIRTH, arrivals, 100.0, **run)


def test_with_rates_that_do_not_depend_on_age_it_follows_the_exact_transient():
    time = np.arange(101)
    foreign = ENTRIES / DEATH * (1 - np.exp(-DEATH * time))
    limit = ENTRIES / (DEATH - BIRTH)
    total = limit + (100 * (OPEN_AGE + 1) - limit) * np.exp((BIRTH - DEATH) * time)
    errors = []
    for substeps in (2, 4, 8):
        sizes = popstep.project(ageless(until=100, substeps=substeps))["group_population"].squeeze("sex")
        errors.append(
            max(abs(sizes.sum("group") / total - 1).max(), abs(sizes[1:, 1] / foreign[1:] - 1).max())
        )
    assert errors[-1] < 2e-4
    assert min(orders(errors)) >= 1.9


@pytest.mark.parametrize(
    ("model", "groups"),
    [
        ("separate", {"groups.immigrant.births_to.immigrant": 1}),
        ("native_children", {}),
        ("descendants", {"groups.generations": 1, "groups.descendant_1.fertility_factor": 1.2}),
    ],
)
def test_it_follows_each_of_the_three_models_without_age(model, groups):
    factors = {"groups.immigrant.fertility_factor": 1.4, "groups.immigrant.mortality_factor": 1.1}
    runs = [popstep.project(ageless(until=100, substeps=n).replace(factors | groups)) for n in (6, 12)]
    names = runs[0]["group"].values
    rates = {"native": (1, 1), "immigrant": (1.4, 1.1), "descendant_1": (1.2, 1)}
    exact = popstep.project_without_age(
        100,
        birth_rate={name: BIRTH * rates[name][0] for name in names},
        exit_rate={name: DEATH * rates[name][1] for name in names},
        immigration=ENTRIES,
        population=100.0 * (OPEN_AGE + 1),
        model=model,
    )["population"]
    errors = [(abs(run["group_population"] - exact) / exact.sum("group")).max() for run in runs]
    assert errors[-1] < 1e-4
    assert min(orders(errors)) >= 1.9


def test_under_constant_hazards_the_limit_is_of_second_order():
    limit = ENTRIES / (DEATH - BIRTH)
    assert popstep.stationary(ageless())["total_population"] == pytest.approx(limit, rel=1e-10)
    errors = [
        abs(popstep.project(ageless(substeps=n))["total_population"][-1] / limit - 1) for n in (2, 4, 8)
    ]
    assert min(orders(errors)) >= 1.9


def hazard(age):
    return 5e-4 + 3e-5 * np.exp(0.095 * age)


def survivors(age):
    return np.exp(-5e-4 * age - 3e-5 / 0.095 * np.expm1(0.095 * age))


def daughters(age):
    return 0.7 * np.exp(-(((age - 30) / 5) ** 2) / 2) / (5 * np.sqrt(2 * np.pi))


def entries(age):
    return 1000 * np.exp(-(((age - 27) / 6) ** 2) / 2)


def integral(function, start=0):
    return quad(function, start, OPEN_AGE, epsabs=0, epsrel=1e-11, limit=200)[0]


def test_under_gompertz_makeham_mortality_the_limit_is_of_second_order():
    def ahead(weight):
        return lambda z: entries(z) * integral(lambda a: survivors(a) * weight(a), z) / survivors(z)

    births = integral(ahead(daughters)) / (1 - integral(lambda a: survivors(a) * daughters(a)))
    size = integral(ahead(lambda a: 1)) + births * integral(survivors)
    limit = popstep.stationary(women(hazard, daughters, entries))
    assert limit["total_population"] == pytest.approx(size, rel=1e-9)
    assert limit["births"].sum() == pytest.approx(births, rel=1e-9)
    assert limit["life_expectancy"].isel(group=0, sex=0).sel(age=40) == pytest.approx(
        integral(survivors, 40) / survivors(40)
    )
    results = [popstep.project(women(hazard, daughters, entries, substeps=n)) for n in (3, 6, 12)]
    errors = [abs(result["total_population"][-1] / size - 1) for result in results]
    assert min(orders(errors)) >= 1.9
    assert errors[-1] < 1e-5
    assert abs(results[-1]["final_population"] - limit["population"]).sum() / size < 1e-5


def test_under_gompertz_makeham_mortality_the_transient_is_of_second_order():
    """From an empty start, the immigrants and their births are integrals along the characteristics."""
    ages = np.linspace(0, OPEN_AGE, 24_001)
    entered = solve_ivp(
        lambda a, _: [entries(a) / survivors(a) * (a < 85)],
        (0, OPEN_AGE),
        [0],
        t_eval=ages,
        rtol=1e-12,
        atol=1e-9,
        max_step=0.5,
    ).y[0]

    def density(years):
        return survivors(ages) * (entered - np.interp(ages - years, ages, entered))

    size = np.trapezoid(density(20), ages)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    births = sum(
        w / 2 * np.trapezoid(density(19.5 + x / 2) * daughters(ages), ages)
        for x, w in zip(nodes, weights, strict=True)
    )
    apart = {"groups.generations": 1, "run.until": 20}
    results = [
        popstep.project(women(hazard, daughters, entries, substeps=n).replace(apart)) for n in (1, 2, 4)
    ]
    sizes = [result["group_population"].sel(year=20, group="immigrant").item() for result in results]
    born = [result["births"].sel(year=19, group="descendant_1").item() for result in results]
    assert min(orders(abs(np.array(sizes) / size - 1)) + orders(abs(np.array(born) / births - 1))) >= 1.9
    volterra = popstep.renewal(results[0])["births"].sel(year=19, group="descendant_1")
    assert volterra == pytest.approx(births, rel=1e-7)


def test_on_germany_the_schemes_agree_and_the_order_is_two():
    def germany(**run):
        return popstep.load(
            "germany-2000", {"output.keep": "final", **{f"run.{key}": value for key, value in run.items()}}
        )

    sizes = [
        popstep.project(germany(scheme="mckendrick", substeps=n))["total_population"].item()
        for n in (2, 4, 8)
    ]
    assert_allclose(sizes, popstep.project(germany())["total_population"].item(), rtol=0.005)
    exact = popstep.stationary(germany(scheme="mckendrick"))["total_population"].item()
    assert min(orders(abs(np.array(sizes) - exact)) + orders(abs(np.diff(sizes)))) > 1.8


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fertility.tfr": 3.2, "run.tolerance": 1e-6},
        {"run.until": 2060, "run.substeps": 12, "sweep.mortality.e0": [70, {2000: 75, 2030: 85}]},
        {
            "run.until": 2100,
            "immigration.total": 1e5,
            "fertility.tfr": {2000: 1.4, 2020: 2},
            "run.substeps": 1,
        },
        {"run.until": 2080, "emigration": {"data": lambda age: 0.03 * np.exp(-age / 40), "measure": "rate"}},
    ],
)
def test_verify_holds_the_scheme_to_the_continuous_theory(changes):
    result = popstep.project(popstep.load("germany-2000", {"run.scheme": "mckendrick", **changes}))
    verification = popstep.verify(result)
    assert verification.passed, str(verification)
    assert set(result["year"].diff("year").values) == set(result["age"].diff("age").values) == {1}


def test_the_tolerance_follows_the_step_and_catches_a_wrong_rate():
    def checks(substeps, wrong=1.0):
        changes = {"run.scheme": "mckendrick", "run.substeps": substeps, "run.until": 2100}
        result = popstep.project(popstep.load("germany-2000", changes))
        return popstep.verify(
            result.assign(
                input_fertility=result["input_fertility"].copy(data=result["input_fertility"].values * wrong)
            )
        ).checks

    assert checks(8)[1].tolerance == pytest.approx(checks(2)[1].tolerance / 16, rel=0.5)
    assert checks(4, wrong=1.001)[1].status == "failed"


def test_functions_of_age_survive_a_file_and_pickling(tmp_path):
    scenario = ageless(until=20)
    result = popstep.project(scenario, output=tmp_path / "out.nc")
    assert popstep.verify(tmp_path / "out.nc").passed
    for again in (popstep.load(tmp_path / "out.nc"), pickle.loads(pickle.dumps(scenario))):
        assert popstep.project(again)["population"].equals(result["population"])
