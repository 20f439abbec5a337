"""A result in memory is a Dataset of its own, though it is made from a skeleton that is kept."""

import pytest
import xarray as xr

import popstep


@pytest.mark.parametrize("shortcut", [True, False])
def test_results_of_one_scenario_are_independent(shortcut, monkeypatch):
    replace = xr.Dataset._replace

    def changed(self, found=None, **others):
        if "variables" in others:
            raise TypeError("as if a later xarray had renamed the argument")
        return replace(self, found, **others)

    scenario = popstep.load("germany-2000", {"run.until": 2005})
    expected = popstep.project(scenario).copy(deep=True)
    with monkeypatch.context() as patch:
        if not shortcut:
            patch.setattr(xr.Dataset, "_replace", changed)
        spoilt, before = popstep.project(scenario), popstep.project(scenario)
    for part in (spoilt, *spoilt.variables.values()):
        part.attrs["note"] = part.encoding["note"] = "changed"
    spoilt["final_population"].values[:] = 0
    spoilt.coords["year"] = spoilt["year"] + 1
    del spoilt["births"]
    for result in (before, popstep.project(scenario)):
        xr.testing.assert_identical(result, expected)
        assert not any("note" in part.encoding for part in (result, *result.variables.values()))
