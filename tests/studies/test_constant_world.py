from fractions import Fraction

import numpy as np
import pytest

from popstep.studies.reproduce import constant_world
from popstep.studies.reproduce.rows import Paper


@pytest.mark.filterwarnings("error")
def test_every_figure_of_cohen_agrees_but_for_two_misrounded_cells():
    rows = constant_world.rows()
    others = [row for row in rows if row.status != "agrees"]
    assert [(row.published, row.status) for row in others] == [(36.21, "erratum"), (35.68, "erratum")]
    a = np.array([[14, 2, 3], [4, 24, 5], [6, 7, 35]]) * np.array([[Fraction(1, n)] for n in (20, 30, 50)])
    exact = [float(([20, 30, 50] @ np.linalg.matrix_power(a, year))[2]) for year in (4, 6)]
    assert [row.computed for row in others] == pytest.approx(exact, rel=1e-13)
    assert len({row.figure for row in rows}) == len(rows)
    assert sum(row.figure.startswith("Table 5") for row in rows) == 99


@pytest.mark.parametrize(
    ("text", "agrees", "differs"),
    [
        ("39.20", 39.204, 39.206),
        ("-476.24", -476.236, -476.234),
        ("1.0166...", 1.01669, 1.01659),
        ("-0.66...", -0.669, -0.659),
        ("6/31.5", 6 / 31.5, 0.1905),
        ("9,012,700", 9012700.4, 9012701),
    ],
)
def test_the_printed_digit(text, agrees, differs):
    assert Paper("").printed("", text, agrees).status == "agrees"
    assert Paper("").printed("", text, differs).status == "differs"


def test_tolerances_decide_the_status():
    values = (100, 104, 106, float("nan"))
    expected = ["agrees", "agrees", "differs", "differs"]
    assert [Paper("").within("", 100, value, relative=0.05).status for value in values] == expected
    assert [Paper("").within("", 100, value, absolute=4).status for value in values] == expected
    assert [Paper("").between("", "about 100", value, 100, 104).status for value in values] == expected


def test_an_erratum_must_match_the_equations_and_not_the_print():
    assert Paper("").within("", 0.927, 1.0051, relative=1e-3, corrected=1.005).status == "erratum"
    assert Paper("").within("", 0.927, 0.927, relative=1e-3, corrected=1.005).status == "differs"
