"""Labels given by the user, numbers as evidence, and refusals that say what would settle them."""

import re
import tomllib

import numpy as np
import pytest

import popstep
from popstep.tables.cells.phrases import ages_of, parts_in, sexes_named, unit_in
from popstep.tables.cells.years import dated_in

CODED = "nem,kor,x1\n" + "".join(
    f"{sex},{age},{n}\n"
    for sex, people in (("a", (10, 12)), ("b", (11, 14)), ("z", (1, 1)))
    for age, n in zip(("young", "old"), people, strict=True)
)


def people(made):
    """By sex: those under 20, and the others."""
    found = popstep.project(made)["population"].sum(["year", "group"]).values
    return np.c_[found[:, 0], found[:, 1:].sum(axis=1)]


def scenario(population, **run):
    return popstep.Scenario(
        run={"start": 2020, "until": 2020, **run},
        population=population,
        mortality={"e0": 80},
        fertility={"tfr": 2},
    )


@pytest.mark.parametrize(
    ("header", "parts"),
    [
        ("ASFR_14", {"age": "14"}),
        ("Population ;  Male ;  100 and over ;", {"sex": "Male", "age": "100 and over"}),
        ("Sex: female - Age: 0-4 - Variant: medium", {"sex": "female", "age": "0 - 4"}),
        ("Male (Person)", {"sex": "Male"}),
        ("Männliches Geschlecht", {"sex": "Männliches"}),
        ("POPFEMALE2024", {"sex": "FEMALE", "year": "2024"}),
        ("Génération 1964", {}),
        ("births per 1,000 women", {}),
    ],
)
def test_parts_inside_a_header(header, parts):
    assert parts_in(header, True)[0] == parts


def test_units_dates_and_letters():
    rates = ["per 10,000", "pour 100 femmes", "q_per_100000", "je 1 000 Frauen", "X100", "per 1000000"]
    assert [unit_in(text, False) for text in rates] == [1e-4, 1e-2, 1e-5, 1e-3, None, 1e-6]
    assert [unit_in(text, True) for text in ("(x 1 000)", "em milhares", "in 100 towns")] == [1e3, 1e3, None]
    assert dated_in(["Population au 31 décembre 2019", "Released 2021"]) == "31.12.2019"
    assert dated_in(["Population, 2000 and 2010"]) is None
    assert sexes_named(["M", "V"], "Geslacht") == ["male", "female"]
    assert sexes_named(["M", "V"], "Sexo") == ["female", "male"]
    assert list(map(str, ages_of(["- 4", "5 tot 10 jaar", "10-14 ára", "15 -"]))) == [
        "0-4",
        "5-9",
        "10-14",
        "15+",
    ]
    assert ages_of(["0", "1", "4 weeks"])[-1] is None


def test_columns_and_labels_read_any_words(write):
    keys = {
        "file": str(write(CODED)),
        "columns": {"sex": "nem", "age": "kor"},
        "labels": {"sex": {"a": "female", "b": "male", "z": "skip"}, "kor": {"young": "0-19", "old": "20+"}},
    }
    made = scenario(keys)
    np.testing.assert_allclose(people(made), [[10, 12], [11, 14]])
    assert any("labels.sex" in note and "(2 values)" in note for note in made.notes)


def test_ignored_columns_and_given_parts_beat_guesses(read):
    text = "year,age,persons,check\n7,0,10,1\n8,1,20,2\n"
    assert read("population", text, ignore=("year", "persons")).data.values.tolist() == [1, 2]
    data = read("immigration", text, columns={"region": "age"}, ignore=("year", "check")).data
    assert data.dims == ("region",)


@pytest.mark.parametrize(
    ("role", "text"),
    [
        ("population", "sex,age,persons\n1,0,5\n1,1,6\n2,0,7\n2,1,8\n"),
        ("population", "age,persons\n0,5\n1,6\nnobody knows,1\n"),
        ("population", "age,persons\n0,5\n1,-\n2,7\n"),
        ("population", "age,persons\n0,5\n1,6 p\n2,7\n"),
        ("population", "age,a,b\n0,5,1\n1,6,1\n"),
        ("population", "area,age,persons\nA,0,5\nA,1,6\nB,0,7\nB,1,8\n"),
        ("population", "year,age,persons\n2000,0,5\n2000,1,6\n2001,0,7\n2001,1,8\n"),
        ("mortality", "age,qx\n0,4.1\n1,0.3\n2,1000\n"),
        ("fertility", "cohort,age,rate\n1960,20,0.1\n1960,21,0.2\n"),
    ],
)
def test_a_refusal_prints_a_line_that_settles_it(read, refusal, role, text):
    lines = refusal(role, text).partition(f"in [{role}]:")[2]
    assert (
        read(
            role, text, **tomllib.loads(lines.replace("___", "unknown" if "nobody" in text else "6"))
        ).data.size
        > 1
    )


def test_a_place_that_is_the_sum_of_the_others_is_a_total(read):
    def regions(**people):
        rows = [f"{name},{age},{n}" for name, counts in people.items() for age, n in enumerate(counts)]
        return read("population", "\n".join(["region,age,persons", *rows])).data["region"].values.tolist()

    assert regions(Arlen=[30, 50, 45, 9], North=[10, 40, 5, 2], South=[20, 10, 40, 7]) == ["North", "South"]
    assert regions(A=[30] * 4, B=[10] * 4, C=[20] * 4) == ["A", "B", "C"]


def test_a_life_tables_columns_must_agree(read, refusal):
    def table(factor):
        rows = [f"{age},{factor * 0.01},{1e5 * np.exp(-0.01 * age):.0f}" for age in range(0, 95, 5)]
        return "\n".join(["age,mx,lx", *rows])

    assert read("mortality", table(1)).measure == "mx"
    assert read("mortality", table(1000)).measure == "lx"
    assert "columns disagree" in refusal("mortality", table(2))
    assert read("mortality", table(2), measure="mx").data[0] == 0.02


def test_cohort_tables_are_refused(refusal):
    title = "Arlen, Death rates (cohort 1x1), Last modified: 01 Jan 2020\n\nYear Age Female Male Total\n"
    assert "by cohort" in refusal("mortality", title + "1900 0 0.1 0.1 0.1\n1900 1 0.2 0.2 0.2\n")


def test_a_quarter_dates_a_population_and_no_flow(read, refusal):
    text = "time,age,persons\n2020Q3,0,1\n2020Q3,1,1\n2020Q1,0,5\n2020Q1,1,6\n"
    assert read("population", text).data.values.tolist() == [5, 6]
    assert "part of a year" in refusal("immigration", text)


def test_unknown_ages_are_counted_or_spread(read):
    text = "age,female,male\n0-19,30,10\n20+,10,10\nnot stated,4,6\n"
    assert "10 people of unknown age" in read("population", text).notes[0]
    assert read("population", text, unknown_age="spread").data.values.tolist() == [[33, 11], [13, 13]]


def test_a_population_without_sexes_is_split(write):
    keys = {"file": str(write("Age,Both sexes\n0-19,60\n20+,40\n"))}
    both = scenario(keys)
    assert "population: Split equally between the sexes." in both.notes
    np.testing.assert_allclose(people(both), [[30, 20], [30, 20]])
    np.testing.assert_allclose(people(scenario(keys, sexes=["female"])), [[30, 20]])


def test_a_run_doubts_or_refuses_a_size_that_cannot_be_meant(write):
    with pytest.warns(popstep.PopstepWarning, match="population.unit = 1000"):
        scenario({"file": str(write("age,persons\n0,2.46\n20,2.98\n40,2.75\n60,1.68\n"))})
    usual = scenario({"total": 1e4})
    with pytest.raises(popstep.InputError, match=re.escape("per 100, set fertility.unit = 0.01")):
        usual.replace({"fertility.tfr": None, "fertility.file": write("age,rate\n20-29,9\n30-39,9\n")})
    with pytest.raises(popstep.InputError, match=r"life expectancy is 0\."):
        usual.replace(
            {"mortality.e0": None, "mortality.file": write("age,mx\n0,9\n1-59,2\n60+,50\n", "m.csv")}
        )


@pytest.mark.parametrize(
    "text",
    [
        "Age,2022\nTotal,10\n0-4,4\n5+,6\nWomen,3\n0-4,1\n5+,2\nMen,7\n0-4,3\n5+,4\n",
        "Group of people,2022\nFemales 0-4,1\nFemales 5-9,2\nFemales 10+,0\nMales 0-4,3\nMales 5-9,4\nMales "
        "10+,0\n",
        "Age,F,M,Age,F,M\n0-4,1,3,10+,0,0\n5-9,2,4,,,\n",
        "age,F,M\n0-4,1,3\n5-9,2,4\n10-14,0,0\n15+,0,0\n7+,1,2\nMedian age,5.5,6\n",
    ],
    ids=["sexes among the ages", "sexes in the ages", "side by side", "groups that cut across"],
)
def test_printed_layouts(read, text):
    data = read("population", text).data
    assert data.values[:, :2].tolist() == [[1, 2], [3, 4]]
    assert data.sum() == 10
