"""What each plot draws."""

import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import popstep
from popstep import plot

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning", "ignore:Glyph")
KINDS = pytest.mark.parametrize("kind", ["single", "one sex", "sweep"])
OF_ONE_RUN = [plot.pyramid, plot.size, plot.dependency, plot.births, plot.distance, plot.lexis]


@pytest.fixture
def ax():
    return Figure((4.5, 3.8), layout="constrained").subplots()


def shown(result):
    """The member that a plot of one population takes."""
    return result.sel(fertility_tfr=1.4) if "fertility_tfr" in result.dims else result


def drawn(ax, label):
    handles, labels = ax.get_legend_handles_labels()
    (handle,) = [handle for handle, text in zip(handles, labels, strict=True) if text.startswith(label)]
    return handle


def top(band, years):
    """The upper edge of a filled band."""
    corners = band.get_paths()[0].vertices
    return [corners[corners[:, 0] == year, 1].max() for year in years]


def assert_legible(ax):
    """Both axes are named, and no text overlaps other text or leaves the figure."""
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel() and ax.get_ylabel()
    texts = [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts]
    texts += ax.get_legend().texts if ax.get_legend() else []
    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        texts += [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
    boxes = [(text.get_text(), text.get_window_extent().padded(-1)) for text in texts if text.get_text()]
    assert not [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]
    assert all(ax.figure.bbox.contains(*corner) for _, box in boxes for corner in box.get_points())


@KINDS
def test_pyramid_stacks_the_groups_inside_the_limit(result, kind, ax):
    run = shown(result(kind))
    assert plot.pyramid(result(kind), 2050, ax=ax) is ax
    people = run["population"].sel(year=2050).cumsum("group") / 5
    expected = [*people.sel(sex="female").values, *(-people.values[:, 1] if kind != "one sex" else [])]
    assert_allclose([patch.get_data().values for patch in ax.patches], expected)
    limit = run["final_population"].sel(sex="female").sum("group") / 5
    assert_allclose(drawn(ax, "Limit").get_xdata()[:-1:2], limit, rtol=1e-6)
    assert ax.get_xlabel() == "Persons per year of age (thousands)"
    assert ("TFR 1.4 (the median member)" in ax.get_title().replace("\n", " ")) == (kind == "sweep")
    assert_legible(ax)


@KINDS
def test_size_adds_up_to_the_total_and_gives_the_first_century_room(result, kind, ax):
    run = shown(result(kind))
    plot.size(result(kind), ax=ax)
    assert_allclose(top(drawn(ax, "Grandchildren"), run["year"].values), run["total_population"])
    assert_allclose(drawn(ax, "Limit").get_ydata(), run["total_population"][-1].item(), rtol=1e-7)
    assert_legible(ax)
    assert (ax.transData - ax.transAxes).transform((2100, 0))[0] > 0.3
    assert {2000, 2100, 3000} <= set(ax.get_xticks())


@KINDS
def test_dependency_marks_the_highest_peak(result, kind, ax):
    run = shown(result(kind))
    plot.dependency(result(kind), ax=ax)
    assert_allclose(drawn(ax, "Total").get_ydata(), run["dependency_ratio"])
    assert_allclose(drawn(ax, "Aged 65+").get_ydata(), run["old_age_dependency_ratio"])
    peak = run["dependency_ratio"].idxmax().item()
    assert peak in drawn(ax, "Peaks").get_xdata()
    assert ax.texts[0].get_text() == f"{peak:.0f}"
    assert_legible(ax)


@pytest.mark.parametrize("kind", ["single", "one sex", "sweep", "continuous"])
def test_births_are_yearly_and_meet_the_renewal_solution(result, kind, ax):
    run = shown(result(kind))
    plot.births(result(kind), ax=ax)
    years, theory = drawn(ax, "Renewal").get_data()
    yearly = run["births"].sel(year=years).sum(["group", "sex"]) / np.diff(run["year"])[0]
    assert_allclose(top(ax.collections[-1], years), yearly)
    assert_allclose(theory, yearly, rtol=1e-3 if kind == "continuous" else 1e-9)
    assert_legible(ax)


@KINDS
def test_distance_is_the_delta_that_echo_finds(result, kind, ax):
    plot.distance(result(kind), ax=ax)
    years, delta = drawn(ax, "Age structure").get_data()
    assert_allclose(delta[:100], popstep.echo(shown(result(kind)))["keyfitz_delta"].sel(year=years[:100]))
    assert drawn(ax, "Size").get_ydata()[-1] < 1e-8
    assert ax.get_yscale() == "log"
    assert_legible(ax)


def test_distance_ends_at_the_tolerance(ax):
    stationary = popstep.Scenario(
        run={"start": 2000, "until": 2050, "step": 5, "tolerance": 1e-6},
        population={"total": 1000},
        mortality={"e0": 80},
        fertility={"nrr": 1},
    )
    assert_allclose(plot.distance(popstep.project(stationary), ax=ax).get_ylim()[0], 1e-6)


def test_equal_lines_do_not_hide_each_other(result, ax):
    plot.lines({"a": result("single"), "b": result("growing"), "c": result("single")}, ax=ax)
    assert [drawn(ax, name).is_dashed() for name in "abc"] == [False, False, True]


def test_births_of_one_group_are_called_births(result, ax):
    assert plot.births(result("dying"), ax=ax).get_legend_handles_labels()[1][0] == "Births"


@KINDS
def test_lexis_shows_each_age_as_a_share_of_its_year(result, kind, ax):
    run = shown(result(kind)).sel(year=slice(None, 2100))
    plot.lexis(result(kind), 2100, ax=ax)
    shares = run["population"].sum(["group", "sex"]) / run["total_population"] / 5
    assert_allclose(ax.collections[0].get_array(), shares.T)
    assert_legible(ax)


def test_fan_draws_the_quantiles(result, ax):
    draws = result("draws")
    plot.fan(draws, "dependency_ratio", ax=ax)
    quantiles = popstep.quantiles(draws)["dependency_ratio"]
    assert_allclose(drawn(ax, "Median of 40").get_ydata(), quantiles.sel(quantile=0.5))
    for band, upper in (("Middle 80%", 0.9), ("Middle 95%", 0.975)):
        assert_allclose(top(drawn(ax, band), draws["year"].values), quantiles.sel(quantile=upper))
    assert_legible(ax)


@KINDS
def test_lines_sum_a_flow_and_make_it_yearly(result, kind, ax):
    plot.lines(result(kind), "deaths", ax=ax)
    deaths = result(kind)["deaths"].sum(["group", "sex"], skipna=False) / 5
    assert_allclose([line.get_ydata() for line in ax.lines], np.atleast_2d(deaths))
    assert ax.get_ylabel() == "Deaths a year (thousands)"
    assert_legible(ax)


def test_lines_compare_results_and_regions(result, ax):
    plot.lines({"One": result("single"), "Many": result("draws")}, "mean_age", ax=ax)
    assert_allclose(drawn(ax, "One").get_ydata(), result("single")["mean_age"])
    assert_allclose(drawn(ax, "Many").get_ydata(), result("draws")["mean_age"].median("draw"))
    ax.clear()
    plot.lines(result("regions"), "regional_mean_age", ax=ax)
    assert_allclose(
        drawn(ax, "Towns").get_ydata(), result("regions")["regional_mean_age"].sel(region="Towns")
    )


def test_heatmap_leaves_out_sizes_that_grow_for_ever(result, ax):
    grid = result("grid")
    plot.heatmap(grid, ax=ax)
    sizes = grid["total_population"].isel(year=-1).values.T
    assert_allclose(ax.collections[0].get_array()[:, :2], sizes[:, :2])
    assert [text.get_text() for text in ax.texts][:3] == [*(f"{n / 1e6:.1f}" for n in sizes[0, :2]), "grows"]
    assert ax.get_xlabel() == "TFR (births per woman)"
    assert_legible(ax)


def test_a_heatmap_too_narrow_for_numbers_explains_its_grey_cells(result):
    ax = plot.heatmap(result("grid"), ax=Figure((2, 3)).subplots())
    assert not ax.texts
    assert [text.get_text() for text in ax.get_legend().texts] == ["Grows for ever"]


def test_heatmap_takes_a_year_or_a_study(result):
    grid = result("grid")
    for source, variable, year, expected in (
        (grid, "total_population", 2050, grid["total_population"].sel(year=2050)),
        (popstep.summary(grid), "peak_dependency_ratio", None, grid["dependency_ratio"].max("year")),
    ):
        ax = plot.heatmap(source, variable, year, ax=Figure().subplots())
        assert_allclose(ax.collections[0].get_array(), expected.T)


@KINDS
def test_arrival_age_curves(result, kind, ax):
    study = popstep.by_arrival_age(result(kind))
    plot.arrival_age(study, ax=ax)
    label = "TFR 1.4" if kind == "sweep" else "Everyone"
    assert_allclose(drawn(ax, label).get_ydata(), shown(study)["working_share"])
    if kind != "sweep":
        assert drawn(ax, "Best age").get_xdata() == study["best_age"].item()
    assert_legible(ax)


@KINDS
def test_trade_off_starts_at_replacement_fertility(result, kind, ax):
    study = popstep.trade_off(result(kind))
    plot.trade_off(study, ax=ax)
    migrants, tfr = drawn(ax, "Zero growth").get_data()
    closed = popstep.load(shown(result(kind)), {"fertility.tfr": float(tfr[0])})
    assert migrants[0] == 0
    assert_allclose(popstep.stationary(closed)["net_reproduction_rate"], 1)
    assert_allclose(ax.collections[0].get_offsets()[:, 1], np.ravel(study["tfr"]))
    assert_legible(ax)


def test_regions_are_summed_unless_one_is_named(result):
    regions = result("regions")
    for region, sizes in (
        (None, regions["total_population"]),
        ("Towns", regions["regional_total_population"][:, 1]),
    ):
        ax = plot.size(regions, region=region, ax=Figure().subplots())
        assert_allclose(top(ax.collections[-1], regions["year"].values), sizes)
        assert_allclose(drawn(ax, "Limit").get_ydata(), sizes[-1].item(), rtol=1e-7)


def test_endless_growth_goes_on_a_log_scale_and_keeps_its_shape(result):
    growing = result("growing")
    assert plot.size(growing, ax=Figure().subplots()).get_yscale() == "log"
    ax = plot.pyramid(growing, ax=Figure().subplots())
    women = growing["final_population"].sel(sex="female").sum("group") / 5
    assert_allclose(drawn(ax, "Limit's shape").get_xdata()[:-1:2], women, rtol=1e-6)


def test_late_generations_are_drawn_as_one(result, ax):
    run = result("generations")
    plot.size(run, ax=ax)
    assert len(ax.collections) == 6
    assert_allclose(top(drawn(ax, "Later generations"), run["year"].values), run["total_population"])


def test_a_run_that_kept_no_ages_still_has_its_first_and_last_pyramids(result):
    for year, kept in ((2000, "final"), (None, "indicators")):
        own, whole = (plot.pyramid(result(name), year, ax=Figure().subplots()) for name in (kept, "single"))
        assert_allclose(own.patches[-1].get_data().values, whole.patches[-1].get_data().values)


@pytest.mark.parametrize("function", OF_ONE_RUN, ids=lambda function: function.__name__)
def test_a_selection_of_years_has_a_plain_axis_and_labels_stay_text(result, function, ax):
    function(result("markup").sel(year=slice(2010, 2040)), region="東京", ax=ax)
    assert ax.get_xscale() == "linear"
    assert r"\$a_b^\$" in ax.get_title()
    assert_legible(ax)


def test_labels_are_neither_mathtext_nor_hidden(result):
    ax = plot.lines(result("markup"), ax=Figure((9, 4)).subplots())
    ax.figure.draw_without_rendering()
    first, second = (text.get_text() for text in ax.get_legend().texts)
    assert r"\$a_b^\$" in first and second.strip() == "_under"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: plot.size(result("final")), "output.keep"),
        (lambda result: plot.lexis(result("indicators")), "output.keep"),
        (lambda result: plot.pyramid(result("indicators"), 2050), "output.keep"),
        (lambda result: plot.pyramid(result("single"), 2001), "steps of 5"),
        (lambda result: plot.lexis(result("single"), 1990), "until"),
        (lambda result: plot.pyramid(result("single").sel(year=2050)), "year="),
        (lambda result: plot.size(result("regions").sel(region="Towns")), "region="),
        (lambda result: plot.size(result("regions"), region="Town"), "Did you mean 'Towns'"),
        (lambda result: plot.size(result("single"), region="Town"), "no regions"),
        (lambda result: plot.fan(result("one sex")), "single run"),
        (lambda result: plot.fan(result("draws"), "mean_ages"), "Did you mean 'mean_age'"),
        (lambda result: plot.lines(result("dying"), "foreign_born_share"), "no values"),
        (lambda result: plot.lines([]), "at least one"),
        (lambda result: plot.heatmap(result("sweep")), "two keys"),
        (lambda result: plot.heatmap(result("grid"), year=1999), "no year"),
        (lambda result: plot.arrival_age(result("single")), "by_arrival_age"),
        (lambda result: plot.arrival_age(popstep.by_arrival_age(result("growing"))), "no stationary limit"),
        (lambda result: plot.trade_off(result("single")), "trade_off"),
        (lambda result: plot.size(popstep.summary(result("single"))), "not a whole popstep result"),
        (lambda result: plot.size(popstep.load("germany-2000")), "not Scenario"),
        (lambda result: plot.size("nowhere.nc"), "no such file"),
    ],
)
def test_what_is_missing_is_named_and_no_empty_figure_is_left(result, call, message):
    before = pyplot.get_fignums()
    with pytest.raises(popstep.InputError, match=message):
        call(result)
    assert pyplot.get_fignums() == before


def test_a_file_is_drawn_on_new_axes(result, tmp_path):
    result("single").to_netcdf(tmp_path / "run.nc")
    ax = plot.dependency(tmp_path / "run.nc")
    assert_allclose(drawn(ax, "Total").get_ydata(), result("single")["dependency_ratio"])
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


def test_matplotlib_is_imported_only_to_draw():
    code = """
import sys, popstep, popstep.cli.app
assert "matplotlib" not in sys.modules
assert popstep.plot.pyramid is __import__("popstep.plot").plot.pyramid
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
