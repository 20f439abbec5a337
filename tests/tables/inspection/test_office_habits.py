"""Habits of statistical offices, each in a small invented file."""

import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import popstep
from popstep.tables.cells.ages import ages_named

AGES = ("0-19", "20-39", "40-69", "70+")
WOMEN, MEN = (410, 520, 730, 240), (430, 540, 690, 170)
QX = np.minimum(0.00005 * np.exp(0.095 * np.arange(111)), 1).round(7)
LX = 1e5 * np.r_[1, np.cumprod(1 - QX)]
E0 = LX.sum() / 1e5 - 0.5


def rows(form, ages=AGES):
    return "".join(form.format(a=a, f=f, m=m) + "\n" for a, f, m in zip(ages, WOMEN, MEN, strict=True))


POPULATIONS = {
    "Hungarian": "Korcsoport;Férfi;Nő\n" + rows("{a};{m};{f}"),
    "Polish": "Wiek;Płeć;Wartość\n" + rows("{a} lat;kobiety;{f}\n{a} lat;mężczyźni;{m}"),
    "Japanese": "年齢,男,女\n" + rows("{a},{m},{f}", ("0～19歳", "20～39歳", "40～69歳", "70歳以上")),
    "Korean": "연령별,남자,여자\n" + rows("{a},{m},{f}", ("20세 미만", "20~39세", "40~69세", "70세 이상")),
    "glued headers": "AlterKurz,SexCd,SexLang,AnzPers\n" + rows("{a},2,weiblich,{f}\n{a},1,männlich,{m}"),
    "texts that are no Tx": "CD_RGN,TX_NAME,CD_SEX,CD_AGE,MS_POPULATION\n"
    + rows("02000,North,F,{a},{f}\n02000,North,M,{a},{m}"),
    "months": "period,age,female,male\n" + rows("2024.07,{a},1,1") + rows("2024.06,{a},{f},{m}"),
    "blocks under a place": "Area 1,Hill,\nAge,Male,Female\n"
    + rows("{a},{m},{f}")
    + "Area 2,Dale,\nAge,Male,Female\n"
    + rows("{a},1,2"),
    "sexes in the rows of totals": "Series,2023\nTotal Male Residents,1830\n"
    + rows("{a},{m}")
    + "Total Female Residents,1900\n"
    + rows("{a},{f}"),
    "a column that marks totals": "Notes,Sex,Age,Population\n"
    + rows(",Female,{a},{f}")
    + "Total,Female,,1900\n"
    + rows(",Male,{a},{m}"),
    "an age in brackets": "age,female,male\n" + rows("{a},{f},{m}", (*AGES[:3], "(70+)")),
}


@pytest.mark.parametrize("habit", POPULATIONS)
def test_the_population_is_found(write, habit):
    found = popstep.inspect(write(POPULATIONS[habit]))
    assert (found.role, found.problems) == ("population", ())
    assert found.figure.startswith("3,730 (1,900 female)") and found.years != (2000,)


@pytest.mark.parametrize(
    ("header", "form", "role", "total"),
    [("In,Out,Net", "{a},{f},10,{m}", "net_migration", 1830), ("mig", "{a},{f}", "immigration", 1900)],
)
def test_migrants_are_no_population(write, header, form, role, total):
    found = popstep.inspect(write(f"age,{header}\n" + rows(form)))
    assert (found.role, found.total) == (role, total)


FERTILITY = {
    "a wrapped header": "Year,Age of mother,,,,,,\n,All,Under,20 to 24,25 to 29,30 to 34,35 to 39,40 and\n"
    ",ages1,20 1,,,,,over 2\n2014,60.1,10.5,50,90,100,40,9.5\n",
    "other rates among the ages": "Item,Value\nCrude birth rate,11.2\n"
    + "".join(f"Fertility rate at {a} to {a + 4} years,0.06\n" for a in range(15, 40, 5)),
    "a total by its first word": "Nacionalidad,Edad,Tasa\n"
    + "".join(f"Española,{a},0.04\nAmbas nacionalidades,{a},0.05\n" for a in range(15, 45)),
}


@pytest.mark.parametrize("habit", FERTILITY)
def test_the_tfr_is_found(write, habit):
    found = popstep.inspect(write(FERTILITY[habit]))
    assert (found.total, found.problems) == (pytest.approx(1.5), ())
    assert not any("disagrees" in note for note in found.notes)


LIFE_TABLES = {
    "tables of unequal length": "Life tables\nx,1990,2020\n"
    + "".join(f"{a},{q if a <= 100 else ''},{q}\n" for a, q in enumerate(QX)),
    "functions in rows": "Age,Element,VALUE,DECIMALS\n"
    + "".join(
        f"{a},Survivors (lx),{LX[a]:.3f},3\n{a},Dying (qx),{q},7\n{a},Margin of error (qx),0.001,3\n"
        for a, q in enumerate(QX)
    ),
    "a legend above the header": "Sex 1-men 2-kobiety,Age,Risk\n,x,qx\n"
    + "".join(f"{sex},{a},{q}\n" for sex in (1, 2) for a, q in enumerate(QX)),
}


@pytest.mark.parametrize("habit", LIFE_TABLES)
def test_e0_is_found(write, habit):
    found = popstep.inspect(write(LIFE_TABLES[habit]))
    assert (found.measure, found.problems) == ("qx", ())
    assert list(found.e0.values()) == pytest.approx([E0] * (1 + ("legend" in habit)), abs=0.03)


@pytest.mark.parametrize(("last", "problem"), [("Total,9000\n", "disagrees"), ("", "end at 49")])
def test_a_download_that_stops_short_is_a_problem(write, last, problem):
    text = "age,population\n" + "".join(f"{age},100\n" for age in range(50)) + last
    (found,) = popstep.inspect(write(text)).problems
    assert problem in found


@pytest.mark.parametrize("row", ["(rest),2001,", "Note: others,35,", "#5,1999,2001", "* abroad,12,15"])
def test_a_row_with_counts_is_no_remark(refusal, row):
    assert "line 6" in refusal("population", "age,female,male\n" + rows("{a},{f},{m}") + row)


def test_a_thousands_mark_in_a_few_counts_is_no_decimal_mark(read, refusal):
    text = "age;persons\n0;251234\n5;249.876\n10;243001\n"
    assert "ambiguous" in refusal("population", text)
    assert read("population", text, decimal=",").data.sum() == 744111


def test_a_failed_formula_in_ods_is_not_zero(tmp_path, refusal):
    def row(*cells):
        texts = (f'<t:table-cell o:value="{v}"><x:p>{shown}</x:p></t:table-cell>' for v, shown in cells)
        return f"<t:table-row>{''.join(texts)}</t:table-row>".replace(' o:value=""', "")

    spaces = " ".join(
        f'xmlns:{short}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for short, name in (("t", "table"), ("o", "office"), ("x", "text"))
    )
    body = row(("", "age"), ("", "persons")) + row((0, 0), (7, 7)) + row((1, 1), (0, "#DIV/0!"))
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("content.xml", f'<t:table {spaces} t:name="A">{body}</t:table>')
    assert "'#DIV/0!' is not" in refusal("population", tmp_path / "a.ods")


def test_the_rate_beside_deaths_and_people_is_the_one_read(read):
    table = read("mortality", "Age,Deaths,Population,Crude Rate\n0,8,1000,0.008\n1+,30,2000,0.015\n")
    assert (table.measure, table.data.values.tolist()) == ("mx", [0.008, 0.015])


def test_a_typed_decimal_has_no_thousands_mark(read, tmp_path):
    frame = pd.DataFrame({"age": [0, 1], "persons": [Decimal("251.234"), Decimal("3.500")]})
    assert read("population", tmp_path, frame=frame).data.sum() == pytest.approx(254.734)


@pytest.mark.parametrize(
    ("label", "ages"),
    [
        ("15-19 2", "15-19"),
        ("0 až 1 (nejméně věk 0, méně než 1)", "0-1"),
        ("85 lat i więcej", "85+"),
        ("20 1", "None"),
    ],
)
def test_ages_with_asides(label, ages):
    assert str(ages_named(label)) == ages
