import re

import numpy as np
import pytest
import xarray as xr

import popstep
from popstep.studies import quantiles
from popstep.studies.spread import chance_of_peak, shares_of_spread


@pytest.fixture(scope="module")
def result():
    scenario = popstep.Scenario(
        run={"start": 2000, "until": 2040, "step": 5},
        population={"total": 1e6},
        mortality={"e0": 80},
        fertility={"tfr": 1.9},
        net_migration={"total": 1000},
        output={"keep": "indicators"},
        random={"draws": 300, "fertility.tfr": {"sd": 0.1}, "net_migration.total": {"sd": 1500}},
        past={"fertility.tfr": {1980: 2.5, 1990: 2.1}, "total_population": {1980: 8e5, 1990: 9e5}},
    )
    return popstep.project(scenario)


def test_a_path_has_peaked_once_it_is_never_as_high_again():
    paths = xr.DataArray(
        [[3, 2, 1, 0], [1, 3, 2, 2], [1, 2, 1, 3], [1, 1, 1, 1]], {"draw": range(4), "year": range(4)}
    )
    assert chance_of_peak(paths).values.tolist() == [0.25, 0.5, 0.5]


def test_shares_of_spread_agree_with_a_regression_on_the_paths(result):
    found = shares_of_spread(result, ["total_population"], 2040)["total_population"].sel(year=2040)
    paths = [result[f"input_{name}"].values[:, :40] for name in ("fertility_tfr", "net_migration_total")]
    paths = [(path - path.mean(0)).reshape(300, 8, 5).mean(-1) for path in paths]
    sizes = result["total_population"].values[:, -1]
    slopes = np.linalg.lstsq(np.hstack(paths), sizes - sizes.mean())[0].reshape(2, 8)
    variances = np.array([(path @ slope).var() for path, slope in zip(paths, slopes, strict=True)])
    assert found["source"].values.tolist() == ["fertility", "migration"]
    assert found.values == pytest.approx(variances / variances.sum(), abs=0.01)
    assert 0.1 < found[0] < 0.9


def test_the_report_has_the_past_the_pyramid_the_peaks_and_the_spread(result, tmp_path):
    popstep.report(result, tmp_path / "page.html")
    section = (
        (tmp_path / "page.html")
        .read_text("utf-8")
        .partition('id="uncertainty"')[2]
        .partition("</section>")[0]
    )
    assert re.findall("<h3>(.*?)</h3>", section) == [
        "Total population",
        "Total fertility rate",
        "Net migration",
        "Pyramid in 2040",
        "Chance of having peaked",
        "Sources of spread: population",
        "Sources of spread: dependency ratio",
    ]
    peaked = (result["total_population"].idxmax("year") <= 2020).mean().item()
    assert f"{peaked:.0%}" in section.partition(">2020<")[2].partition("</tr>")[0]


def test_quantiles_read_in_pieces_are_xarrays(result, monkeypatch):
    monkeypatch.setattr(quantiles, "_AT_ONCE", 1000)
    names = ["growth_rate", "births", "converged_year", "input_fertility_tfr"]
    expected = result[names].quantile(list(quantiles.PROBABILITIES), "draw", skipna=False)
    xr.testing.assert_allclose(popstep.quantiles(result, names), expected, rtol=1e-13)
