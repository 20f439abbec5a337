"""No row with numbers is lost, and cells that a run does not use do not stop it."""

import pytest

import popstep

NAMES = ["Fuente el Saz", "Page County", "Madrid", "Stand still", "#5", "(rest)", "Note: one", "Last decade"]


@pytest.mark.parametrize("turn", range(len(NAMES)))
def test_a_name_that_starts_like_a_footnote_is_a_name(read, turn):
    names = NAMES[turn:] + NAMES[:turn]
    rows = "".join(f"{name},{100.5 + i}\n" for i, name in enumerate(names))
    for role, header, dim in (
        ("immigration", "region,persons", "region"),
        ("level", "variant,tfr", "variant"),
    ):
        table = read(role, f"{header}\n{rows}", dimensions=("variant",))
        assert table.data[dim].values.tolist() == names
        assert table.data.values.tolist() == [100.5 + i for i in range(len(names))]
        assert not table.notes


def test_moves_from_such_places_are_kept(read):
    table = read("moves", "origin,destination,rate\nFuente,Page,0.02\nPage,Fonte,0.03\nFonte,Fuente,0.04\n")
    assert table.data.values.tolist() == [0.02, 0.03, 0.04]


def test_rows_that_are_set_aside_are_counted(read):
    text = "Table 1\nage,female,male\n0,1,2\nage,female,male\n5+,3,4\nSource: Census,2001\n1) Provisional\n"
    table = read("population", text)
    assert table.data.sum() == 10
    assert "4 rows are set aside" in table.notes[0]
    assert "line 7 '1) Provisional'" in table.notes[0]


@pytest.mark.parametrize("mark", ["\0", "\0\0 ", "\u200b"])
def test_an_invisible_mark_makes_no_second_pair(read, refusal, mark):
    text = f"origin,destination,rate\nA,B,0.1\nB{mark},A,0.2\n"
    assert read("moves", text).data["origin"].values.tolist() == ["A", "B"]
    assert "repeats" in refusal("moves", f"{text}A{mark},B,0.3\n")


def test_blank_cells_after_the_run_are_refused_only_by_a_run_that_needs_them(write):
    def scenario(rows, until):
        file = write("year,female,male\n2020,100,100\n2025,300,100\n" + rows)
        return popstep.Scenario(
            run={"start": 2020, "until": until},
            population={"total": 1e4},
            mortality={"e0": 80},
            fertility={"tfr": 1.5},
            immigration={"file": str(file)},
        )

    short = scenario("2030,500,\n2035,1,1\n", 2029)
    assert any("2030 has blank cells" in note for note in short.notes)
    assert popstep.project(short)["population"].equals(popstep.project(scenario("", 2029))["population"])
    for until in (2030, 2040, "converged"):
        with pytest.raises(popstep.InputError, match="line 4, column 'male': the cell is empty"):
            short.replace({"run.until": until})
    with pytest.raises(popstep.InputError, match="line 4"):
        scenario("2030,500,\n", 2030)
    scenario("2030,,\n", 2030)


def test_files_for_each_sex_end_in_the_same_year(read, write):
    files = {
        "female": write("year,persons\n2020,1\n2021,2\n2022,3\n", "f.csv"),
        "male": write("year,persons\n2020,4\n2021,5\n2022,\n", "m.csv"),
    }
    assert read("immigration", files, until=2021).data.values.tolist() == [[1, 4], [2, 5]]
