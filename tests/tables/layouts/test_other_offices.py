import pytest
from tables.layouts.other_offices import OFFICES

import popstep


@pytest.mark.parametrize("office", OFFICES)
def test_inspect_finds_the_right_figure_unaided(write, office):
    name, content, right = office()
    path = write(content, name)
    if right is None:
        try:
            assert popstep.inspect(path).problems
        except popstep.InputError as error:
            assert "columns" in str(error) or "labels" in str(error)
        return
    found = popstep.inspect(path)
    assert (found.role, found.problems) == (right["role"], ())
    assert found.total == pytest.approx(right.get("total"))
    assert found.e0 == pytest.approx(right.get("e0", {}), abs=0.03)
    assert found.total_year == right.get("year", found.total_year)
    if "women" in right:
        assert f"({right['women']:,} female)" in found.figure
