import zlib
from statistics import NormalDist

import numpy as np
import pytest
import xarray as xr

import popstep
from popstep import InputError
from popstep.model import Field
from popstep.model.field import combine_in_slabs
from popstep.scenario.scenario import model_of, resolved_of

AGES = np.arange(0, 101, 5)
TFR = {"lower": {2000: 1.45, 2020: 1.2}, "upper": {2000: 1.6, 2020: 2.4}, "coverage": 0.8}


def scenario(paths, draws=4000, **sections):
    keys = {
        "run": {"start": 2000, "until": 2020, "step": 5},
        "population": {"total": 1e6},
        "mortality": {"data": xr.DataArray(5e-5 * np.exp(0.09 * AGES), {"age": AGES}), "measure": "mx"},
        "fertility": {"tfr": 1.5},
        "groups": {"by_origin": False},
        "random": {"draws": draws, "seed": 3, **paths},
    }
    return popstep.Scenario(**keys | sections)


def drawn(key, path, draws=4000, **sections):
    return resolved_of(scenario({key: path}, draws, **sections)).inputs[key]


def by(dim, **values):
    return xr.DataArray(list(values.values()), {dim: list(values)})


@pytest.mark.parametrize("autocorrelation", [-0.5, 0, 0.9, 1])
@pytest.mark.parametrize("coverage", [0.8, 0.95])
def test_draws_give_back_lopsided_bounds_that_widen_and_narrow(autocorrelation, coverage):
    knots, lower, upper = [2000, 2010, 2020], [1.45, 1.2, 1.4], [1.6, 2.4, 1.55]
    bounds = {"lower": dict(zip(knots, lower, strict=True)), "upper": dict(zip(knots, upper, strict=True))}
    paths = drawn("fertility.tfr", bounds | {"coverage": coverage, "autocorrelation": autocorrelation})
    assert paths["year"].values.tolist() == list(range(2000, 2021))
    for values, share in ((lower, (1 - coverage) / 2), ([1.5] * 3, 0.5), (upper, (1 + coverage) / 2)):
        below = (paths < np.interp(paths["year"], knots, values)).mean("draw")
        assert abs(below - share).max() < 4 * np.sqrt(share * (1 - share) / 4000)


@pytest.mark.parametrize("implied", [False, True])
@pytest.mark.parametrize("carried", [0.7, 1])
def test_bounds_that_an_autoregression_makes_give_that_autoregression(carried, implied):
    variance = np.cumsum(carried ** (2 * np.arange(21)))
    half = xr.DataArray(0.02 * NormalDist().inv_cdf(0.9) * np.sqrt(variance), {"year": range(2000, 2021)})
    path = {"lower": 1.5 - half, "upper": 1.5 + half, "autocorrelation": "implied" if implied else carried}
    deviation = drawn("fertility.tfr", path).values - 1.5
    shocks = deviation[:, 1:] - carried * deviation[:, :-1]
    assert shocks.std(0) == pytest.approx(0.02, rel=0.05)
    assert abs(np.corrcoef(shocks[:, -1], deviation[:, -2])[0, 1]) < 0.05


def test_a_walk_has_its_drift_and_spreads_with_the_root_of_time():
    end = drawn("fertility.tfr", {"sd": 0.02, "drift": 0.01, "drift_sd": 0.003}).sel(year=[2000, 2020]).values
    assert (end[:, 0] == 1.5).all()
    assert end[:, 1].mean() == pytest.approx(1.7, abs=0.006)
    assert end[:, 1].var() == pytest.approx(20 * 0.02**2 + (20 * 0.003) ** 2, rel=0.08)


def test_paths_with_an_sd_are_those_of_the_first_release():
    shocks = np.random.default_rng([3, zlib.crc32(b"fertility.tfr")]).standard_normal((5, 21))
    expected = np.zeros((5, 21))
    for year in range(1, 21):
        expected[:, year] = shocks[:, year] * (0.2 * np.sqrt(1 - 0.9**2)) + 0.9 * expected[:, year - 1]
    np.testing.assert_array_equal(drawn("fertility.tfr", {"sd": 0.2}, 5), 1.5 + expected)


def test_sexes_and_regions_are_correlated_as_asked_round_the_tables_own_figure():
    people = (
        xr.DataArray(np.full(21, 1e3), {"age": AGES})
        * by("region", a=1, b=2, c=1)
        * by("sex", female=1, male=1)
    )
    path = {"sd": 0.3, "kind": "walk", "correlation": {"sex": 0.8, "region": -0.3}}
    e0 = drawn("mortality.e0", path, population=people).sel(year=2020).transpose("region", "sex", "draw")
    expected = np.kron(np.where(np.eye(3), 1, -0.3), [[1, 0.8], [0.8, 1]])
    assert np.corrcoef(e0.values.reshape(6, -1)) == pytest.approx(expected, abs=0.05)
    assert e0.std("draw").values == pytest.approx(0.3 * np.sqrt(20), rel=0.05)


def test_countries_have_their_own_draws_and_variants_share_them():
    def paths(draws, path=TFR, **sizes):
        sweep = {"fertility.sex_ratio_at_birth": [1.0, 1.1]}
        return drawn("fertility.tfr", path, draws, population={"total": by("country", **sizes)}, sweep=sweep)

    both = paths(1000, Chad=1e6, Peru=2e6)
    assert both.dims == ("country", "draw", "year")
    assert abs(np.corrcoef(both.sel(year=2020))[0, 1]) < 0.1
    xr.testing.assert_equal(paths(10, Peru=2e6), both.sel(country=["Peru"], draw=range(10)))
    assert "country" not in paths(3, TFR | {"correlation": {"country": 1}}, Chad=1e6, Peru=2e6).dims


@pytest.mark.parametrize("total", [None, 3000])
@pytest.mark.parametrize("path", [{"sd": 5000}, {"lower": -4000, "upper": 9000}])
@pytest.mark.filterwarnings("ignore:.*both arrivals and departures")
def test_a_deviation_of_net_migration_is_added_and_the_result_runs_again(path, total, tmp_path):
    table = xr.DataArray(np.select([AGES == 25, AGES == 65], [3000.0, -1000.0]), {"age": AGES})
    given = scenario({"net_migration.total": path}, 6, net_migration={"data": table, "total": total})
    model, members, steps = model_of(given), np.arange(6), np.arange(4)
    net = sum(model.scaled(one, members, steps) for one in model.counts).sum((2, 3, 4))
    result = popstep.project(given, output=tmp_path / "r.nc")
    wanted = result["input_net_migration_total"].values[:, :20].reshape(6, 4, 5).mean(-1)
    assert net.sum(-1) == pytest.approx(wanted)
    shares = (net - table.values * (total or 2000) / 2000) / (wanted - (total or 2000))[..., None]
    assert shares == pytest.approx(np.broadcast_to(shares[0, 0], shares.shape))
    assert shares.min() > 0 and AGES[shares[0, 0].argmax()] == 20
    xr.testing.assert_equal(popstep.project(popstep.load(tmp_path / "r.nc")), result)
    assert popstep.verify(result).passed


def test_bounds_come_from_files_and_can_be_set_by_key(write):
    file = str(write("year,lower,upper\n2000,1.4,1.6\n2010,1.0,2.5\n"))
    given = scenario({"fertility.tfr": {"lower": {"file": file}, "upper": {"file": file}}})
    changed = given.replace({"random.fertility.tfr.coverage": 0.5, "random.fertility.tfr.upper": 2})
    for one, shares, bounds in ((given, [0.1, 0.9], [1, 2.5]), (changed, [0.25, 0.75], [1, 2])):
        tfr = resolved_of(one).inputs["fertility.tfr"].sel(year=2015)
        assert tfr.quantile(shares).values == pytest.approx(bounds, abs=0.06)
    assert any("80% interval" in note for note in given.notes)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ({"lower": 1.2}, "need both lower and upper"),
        (TFR | {"sd": 0.1}, "either bounds or sd"),
        (TFR | {"coverage": 80}, "coverage: should be less than 1"),
        (TFR | {"lower": {2000: 1.4, 2010: 1.9}}, r"year 2003: the level, 1\.5, is the median"),
        (TFR | {"lower": -1}, r"random\.fertility\.tfr\.lower: .*negative"),
        (TFR | {"correlation": {"sex": 0.5}}, "cannot vary by 'sex'"),
        ({"sd": 0.1, "autocorrelation": 1}, 'kind = "walk"'),
        ({"lower": 1, "upper": 2, "autocorrelation": "implied"}, "Give a number"),
        ({"sd": 0.1, "autocorrelation": 1.2}, "autocorrelation: should be above -1"),
        ({"drift": 0.1}, r"\.sd: give"),
        ({}, r"\.sd: this is required"),
    ],
)
def test_a_path_that_makes_no_sense_is_refused(path, message):
    with pytest.raises(InputError, match=message):
        scenario({"fertility.tfr": path}, 2)


def test_the_past_is_stored_and_changes_nothing(tmp_path, write):
    file = str(write("year,value\n1980,900000\n1985,\n1990,950000\n"))
    past = {"fertility.tfr": {1970: 2.4, 1990: 1.4}, "total_population": {"file": file}}
    given = scenario({"fertility.tfr": TFR}, 2, past=past)
    result = popstep.project(given, output=tmp_path / "r.nc")
    np.testing.assert_array_equal(result["input_past_total_population"], [9e5, np.nan, 9.5e5])
    xr.testing.assert_equal(popstep.project(popstep.load(tmp_path / "r.nc")), result)
    plain = popstep.project(given.replace({"past": None}))
    xr.testing.assert_equal(plain["population"], result["population"])
    with pytest.raises(InputError, match=r"past\.populaton.*total_population"):
        given.replace({"past.populaton": 3})


@pytest.mark.parametrize("size", [1, 5, 13, 50])
def test_slabs_give_what_the_whole_gives(size):
    shapes = (3, 1, 4, 2, 1, 1, 1, 1), (1, 5, 4, 1, 1, 1, 1, 1)
    a, b = (np.random.default_rng(0).random(shape) for shape in shapes)
    found = combine_in_slabs(np.add, Field(a, np.arange(2)), Field(b, np.arange(1)), size=size)
    np.testing.assert_array_equal(found.values, a + b)
