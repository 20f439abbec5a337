"""Countries by their names and codes."""

import pandas as pd
import pytest

import popstep
from popstep.studies.shared.countries import code_of, find_country, name_of

PLACES = {
    954: "Micronesia",
    4: "Afghanistan",
    178: "Congo",
    180: "Democratic Republic of the Congo",
    364: "Iran (Islamic Republic of)",
    410: "Republic of Korea",
    412: "Kosovo (under UNSC res. 1244)",
    583: "Micronesia (Fed. States of)",
    659: "Saint Kitts and Nevis",
    784: "United Arab Emirates",
    792: "Türkiye",
}


@pytest.mark.parametrize(
    ("code", "names"),
    [
        (4, "004;4;af;AFG"),
        (180, "DR Congo;drc;Dem. Rep. of the Congo;Democratic Republic of Congo"),
        (364, "iran"),
        (410, "South Korea;Südkorea"),
        (412, "Kosovo;XK;xkx"),
        (583, "FSM;Federated States of Micronesia"),
        (659, "St. Kitts & Nevis"),
        (784, "UAE;U.A.E."),
        (792, "turkiye;Turkey"),
        (954, "954"),
    ],
)
def test_names_and_codes(code, names):
    assert {find_country(name, PLACES, pytest.fail) for name in names.split(";")} == {code}


@pytest.mark.parametrize(("name", "code", "other"), [("Micronesia", 583, 954), ("congo", 178, 180)])
def test_a_name_with_two_meanings_says_how_to_get_the_other(name, code, other):
    told = []
    assert find_country(name, PLACES, told.append) == code
    assert len(told) == 1 and told[0].endswith(f"{PLACES[other]}, ask for {other}.")


@pytest.mark.parametrize("name", ["Korea", "Wales", "", "?", "Italy"])
def test_nothing_is_guessed(name):
    with pytest.raises(popstep.InputError, match="'Republic of Korea'" if name == "Korea" else "no country"):
        find_country(name, PLACES, pytest.fail)


def test_every_country_of_the_un_is_known(reference):
    table = pd.read_csv(reference / "data/wpp2024/tfrprojMed.txt", sep="\t", usecols=[0, 1])
    places = dict(table.to_numpy().tolist())
    for code in (code for code in places if code < 900):
        assert code_of(name_of(code)) == code and code_of(places[code]) in (code, None)
        assert find_country(name_of(code), places, str) == code == find_country(places[code], places, str)


def test_running_a_country_points_to_new(command, tmp_path):
    assert "`popstep new Italy`" in command("run", "italy")[2]
    assert '`popstep new "South Africa"`' in command("limit", "south-africa/scenario.toml")[2]
    assert "popstep new" not in command("run", "nowhere")[2]
    (tmp_path / "italy").mkdir()
    (tmp_path / "italy/scenario.toml").write_text("[run]")
    assert "run.start" in command("run", "italy")[2]
