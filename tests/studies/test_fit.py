import json

import numpy as np
import pytest
import xarray as xr

import popstep
from popstep import InputError
from popstep.demography.life_table import life_table
from popstep.scenario.scenario import model_of, resolved_of

AGES, YEARS = np.arange(0, 91, 5), np.arange(1980, 2021)
A = xr.DataArray(np.log(4e-4 + 4e-5 * np.exp(0.09 * AGES)), {"age": AGES})
B = xr.DataArray(np.linspace(1.6, 0.4, len(AGES)) / len(AGES), {"age": AGES})
K = xr.DataArray(np.random.default_rng(0).normal(-0.4, 0.3, len(YEARS)).cumsum(), {"year": YEARS})
K -= K.mean()
SEX = xr.DataArray([-0.5, 0.5], {"sex": ["female", "male"]})


def simulated(logs, persons):
    expected = persons * np.exp(logs)
    return expected.copy(data=np.random.default_rng(1).poisson(expected)), xr.full_like(expected, persons)


def test_known_parameters_are_recovered_from_simulated_deaths():
    fit = popstep.fit_mortality(*simulated(A + B * K, 1e7))
    for name, known, error in (("a", A, 0.01), ("b", B, 0.002), ("k", K, 0.06)):
        assert abs(fit[name] - known).max() < error
    cells = (len(AGES) - 1) * (len(YEARS) - 2)
    assert abs(fit["deviance"] - cells) < 4 * np.sqrt(2 * cells)
    assert fit["drift"] == pytest.approx(K.diff("year").mean().item(), abs=0.003)
    assert fit["sd"] == pytest.approx(K.diff("year").std(ddof=1).item(), abs=0.02)


def test_with_zeros_and_missing_cells_the_likelihood_is_at_its_top():
    deaths, exposures = simulated(A + B * K, 1500)
    deaths = deaths.where(np.random.default_rng(2).random(deaths.shape) > 0.1).where(deaths["year"] != 1990)
    assert (deaths == 0).sum() > 100
    fit = popstep.fit_mortality(deaths, exposures)
    excess = deaths - exposures * np.exp(fit["a"] + fit["b"] * fit["k"])
    for score in (excess.sum("year"), (excess * fit["k"]).sum("year"), (excess * fit["b"]).sum("age")):
        assert abs(score).max() < 1e-5
    assert fit["k"].sel(year=1990) == pytest.approx(fit["k"].sel(year=[1989, 1991]).mean().item())


def test_an_age_without_deaths_gets_a_small_rate_and_its_neighbours_trend():
    deaths, exposures = simulated(A + B * K, 1e4)
    fit = popstep.fit_mortality(deaths.where(deaths["age"] != 10, 0), exposures, jump_off="observed")
    assert 0 < fit["jump_off_rate"].sel(age=10) < 1e-5
    assert fit["b"].sel(age=10) == pytest.approx(fit["b"].sel(age=[5, 15]).mean().item())
    assert fit["jump_off_rate"].sel(age=80) == deaths.sel(age=80, year=2020) / 1e4


def test_rates_alone_are_fitted_by_the_svd():
    deaths, exposures = simulated(A + B * K, 1e5)
    logs = np.log(deaths / exposures).transpose("year", "age")
    left, sizes, right = np.linalg.svd(logs - logs.mean("year"))
    fit = popstep.fit_mortality(rates=deaths / exposures)
    assert fit["b"].values == pytest.approx(right[0] / right[0].sum())
    assert fit["k"].values == pytest.approx(left[:, 0] * sizes[0] * right[0].sum())
    assert fit["deviance"] == pytest.approx((sizes[1:] ** 2).sum())


def test_the_oldest_ages_are_pooled_or_left_out_where_deaths_are_rare():
    ages = np.arange(85, 111)
    exposures = xr.DataArray(1e4 * 0.6 ** (ages - 85), {"age": ages}) * xr.ones_like(K)
    deaths = exposures.copy(data=np.random.default_rng(0).poisson(0.3 * exposures * np.exp(0.01 * K)))
    fit = popstep.fit_mortality(deaths, exposures)
    assert fit["age"][-1] == 99 and fit["age_width"][-1] == 12
    oldest = exposures.sel(age=slice(99, None)).sum("age") * np.exp(fit["a"][-1] + fit["b"][-1] * fit["k"])
    assert oldest.sum() == pytest.approx(deaths.sel(age=slice(99, None)).sum().item())
    assert popstep.fit_mortality(rates=deaths / exposures)["age"][-1] in (98, 99)


def with_fit(fit, until=2060, random=None, run=(), **mortality):
    return popstep.Scenario(
        run={"start": 2025, "until": until, "step": 5, **dict(run)},
        population=1e4 * xr.ones_like(fit["b"]) if "region" in fit.dims else {"total": 1e6},
        mortality={"fit": fit, **mortality},
        fertility={"tfr": 1.2},
        immigration={"total": 5000},
        groups={"by_origin": False},
        random=random and {"draws": random, "mortality.k_shift": {}},
    )


@pytest.fixture(scope="module")
def sexes():
    """Men's rates fall more slowly than women's."""
    return simulated(A + B * K * (1 - SEX / 2) + SEX, 1e6)


def test_a_coherent_fit_keeps_the_sexes_from_drifting_apart(sexes):
    def widening(coherent):
        given = with_fit(popstep.fit_mortality(*sexes, coherent=coherent), 2425)
        hazards = -np.log(resolved_of(given).inputs["mortality"].sel(age=40, year=[2025, 2425]))
        return np.log(hazards).diff("sex").diff("year").item()

    assert widening(False) > 3 and abs(widening(True)) < 0.3


@pytest.mark.parametrize("run", [{}, {"step": 1}, {"step": 1, "scheme": "mckendrick"}])
def test_a_draw_has_the_life_table_of_its_own_k(sexes, run):
    fit = popstep.fit_mortality(*sexes)
    given = with_fit(fit, random=20, run=run, improvement_until=2040)
    model, shift = model_of(given), resolved_of(given).inputs["mortality.k_shift"].isel(year=-1, drop=True)
    rates = np.exp(fit["a"] + fit["b"] * (fit["k"].sel(year=2020) + 20 * fit["drift"] + shift))
    rates, step = rates.transpose("draw", "sex", "age").values, model.space.step
    grid = {"step": step, "open_age": 100, "female": [True, False]}
    table = life_table(rates, AGES, "mx", last_width=5, **grid)
    found = model.life_tables(np.arange(20), np.array([30 // step])).squeeze()
    expected = table.hazard if model.continuous else -np.log(table.survival_ratio)
    # Splitting childhood and closing old age are not linear in the log rates, as a draw is.
    adult = np.s_[..., 20 // step : 95 // step]
    assert (found if model.continuous else -np.log(found))[adult] == pytest.approx(expected[adult], rel=1e-3)
    e0 = life_table(found, model.space.ages, "mx" if model.continuous else "Sx", **grid).life_expectancy
    assert e0 == pytest.approx(table.life_expectancy, abs=0.01)
    assert np.ptp(expected[:, 0, 3]) > 0.2 * expected[0, 0, 3]
    assert model.mortality.table.values.shape[0] == 1


def test_draws_spread_as_the_walk_has_since_the_last_observed_year(sexes):
    fit = popstep.fit_mortality(*sexes)
    shift = resolved_of(with_fit(fit, random=4000)).inputs["mortality.k_shift"].sel(year=[2025, 2060])
    ahead = shift["year"] - 2020
    assert abs(shift.var("draw") / (fit["sd"] ** 2 * (ahead + ahead**2 / 40)) - 1).max() < 0.08
    assert xr.corr(*shift.transpose("sex", ...)) == pytest.approx(fit["sex_correlation"].item(), abs=0.02)


@pytest.mark.parametrize("coherent", [False, True])
def test_a_fit_by_region_converges_is_verified_and_runs_again(coherent, tmp_path):
    pace = xr.DataArray([1.0, 0.3], {"region": ["north", "south"]})
    fit = popstep.fit_mortality(*simulated(A + B ** (2 - pace) * K + SEX, 1e6), coherent=coherent)
    with pytest.raises(InputError, match=r"improvement_until: give the year"):
        with_fit(fit, "converged")
    given = with_fit(fit, "converged", 3, improvement_until=2050)
    result = popstep.project(given, output=tmp_path / "r.nc")
    assert popstep.verify(tmp_path / "r.nc").passed and result["converged_year"].notnull().all()
    xr.testing.assert_equal(popstep.project(popstep.load(tmp_path / "r.nc")), result)
    shift, b = result["input_mortality_k_shift"].values, result["input_mortality_b"]
    assert shift.shape == ((3, 26) if coherent else (3, 26, 2, 2))
    south = b.values if coherent else b.sel(region="south").values
    factors = np.exp(south * (shift[:, -1, None, None] if coherent else shift[:, -1, 1, :, None]))
    central = np.log(result["input_mortality"].sel(region="south").values[-1])
    found = np.log(model_of(given).life_tables(np.arange(3), np.array([9]))[:, 0, 1, 0])
    assert found == pytest.approx(central * factors, rel=1e-5)


def test_the_holdout_sees_a_break_in_the_trend():
    steady = popstep.fit_mortality(*simulated(A + B * K, 1e6), holdout=10)
    broken = popstep.fit_mortality(*simulated(A + B * (K + 8 * (K["year"] > 2010)), 1e6), holdout=10)
    assert steady["holdout_coverage"].sel(interval=0.95) >= 0.8 and broken["holdout_coverage"].max() == 0
    assert broken["holdout_bias"] > 2 > 0.5 > steady["holdout_error"]
    assert broken["holdout_rate_coverage"].max() < 0.05 < 0.8 < steady["holdout_rate_coverage"].max()


def test_a_paths_parameters_are_recovered_and_its_intervals_hold():
    deviation = np.random.default_rng(4).normal(0, 0.2 * np.sqrt(1 - 0.8**2), (60, 300))
    for year in range(1, 300):
        deviation[:, year] += 0.8 * deviation[:, year - 1]
    series = xr.DataArray(1.7 + deviation, {"place": range(60), "year": range(1700, 2000)})
    fit = popstep.fit_path(series.where(series["year"] % 7 > 0), holdout=20).mean("place")
    assert [fit[name].item() for name in ("mean", "sd", "autocorrelation")] == pytest.approx(
        [1.7, 0.2, 0.8], abs=0.02
    )
    assert fit["holdout_coverage"].values == pytest.approx([0.8, 0.95], abs=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d, e: {"deaths": d}, "exposures: give them"),
        (lambda d, e: {"deaths": -d, "exposures": e}, "deaths: .* is negative"),
        (lambda d, e: {"deaths": d, "exposures": e.sel(age=AGES[1:])}, "only one of them has age 0"),
        (lambda d, e: {"deaths": d, "exposures": e, "years": (2019, None)}, "at least 3 years"),
        (lambda d, e: {"deaths": d, "exposures": e, "holdout": 40}, "leaves 1 years"),
        (lambda d, e: {"deaths": d, "exposures": e, "coherent": True}, "one population"),
        (lambda d, e: {"deaths": e, "exposures": d}, "the other way round"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        popstep.fit_mortality(**change(*simulated(A + B * K, 1e5)))


def test_the_command_prints_lines_that_a_scenario_takes(command, write):
    deaths, exposures = simulated(A + B * K, 1e5)
    write(xr.Dataset({"deaths": deaths, "exposure": exposures}).to_dataframe().to_csv(), "past.csv")
    write((1.6 + 0.1 * np.sin(K)).to_dataframe("value").to_csv(), "tfr.csv")
    code, mortality, _ = command("fit", "past.csv", "--holdout", 5, "-o", "fit.nc")
    fertility = command("fit", "tfr.csv", "--of", "tfr")[1].partition("In a scenario:")[2]
    assert code == 0 and "Refitted without 2016 to 2020" in mortality
    head = "[run]\nstart = 2021\nuntil = 2030\n[population]\ntotal = 1e6\n"
    text = head + mortality.partition("In a scenario:")[2] + "\n" + fertility.splitlines()[-1] + "\n"
    inputs = resolved_of(popstep.load(write(text + fertility.partition("[random]")[0], "s.toml"))).inputs
    assert inputs["mortality.k_shift"].shape == (1000, 10) and inputs["fertility.tfr"].sizes["draw"] == 1000
    assert "--of tfr" in command("fit", "tfr.csv")[2]


def test_england_and_wales_give_the_figures_of_stmomo(reference, command):
    file = reference / "data/series/england_wales_male.csv"
    fit = json.loads(command("fit", file, "--ages", "55-89", "--json")[1])
    assert round(fit["deviance"], 2) == 11_534.14 and round(fit["drift"], 4) == -0.6636
    assert [round(fit["k"][year], 3) for year in (0, -1)] == [11.422, -21.758]
