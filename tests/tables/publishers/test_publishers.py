"""Made-up figures in each publisher's layout."""

import numpy as np
import pytest

from popstep.tables.formats import source

STAMP = "\tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)\n\n"


def test_hmd_population_takes_the_new_territory(read, refusal):
    text = f"Utopia, Population size (1-year){STAMP}  Year  Age  Female  Male  Total\n" + "".join(
        f"  {year}  {age}  {n}.00  2.00  {n + 2}.00\n"
        for n, year in enumerate(["1980", "1981-", "1981+"], 1)
        for age in ("0", "1-4", "5+")
    )
    assert read("population", text, start=1981).data.values.tolist() == [[3, 3, 3], [2, 2, 2]]
    assert "holds population data" in refusal("fertility", text)


def test_hmd_life_table_has_its_sex_in_the_title(read, refusal, write):
    text = f"Utopia, Life tables (period 1x1), Males{STAMP} Year Age mx qx lx Lx\n"
    text += " 2000 0 0.1 0.09 100000 95000\n 2000 1+ 0.5 1.0 91000 182000\n"
    table = read("mortality", text)
    assert (table.measure, table.data.sex.item(), table.data.age_width[-1]) == ("mx", "male", np.inf)
    assert read("mortality", text, measure="Lx").data.values.ravel().tolist() == [95000, 182000]
    assert "no female values" in refusal("mortality", {"female": write(text)})


def test_hmd_rates_end_at_the_first_missing_old_age(read, refusal):
    rates = dict.fromkeys(range(0, 115, 5), "0.1") | {100: ".", 110: "."}
    head = f"Utopia, Death rates (period 5x1),{STAMP} Year Age Female Male Total\n"
    text = head + "".join(f" 2000 {age} 0.2 {rate} 0.2\n" for age, rate in rates.items())
    data = read("mortality", text).data
    assert data.isnull().sum("age").values.ravel().tolist() == [0, 3]
    assert "marks a missing value" in refusal("mortality", text.replace(" 20 0.2 0.1", " 20 0.2 ."))


def test_hfd_ends_become_closed_groups(read):
    text = "Period fertility rates\nLast modified: 01/01/2020\nCode Year    Age   ASFR\n" + "".join(
        f"{code}  2000  {age}  0.0{n}\n"
        for code in ("AAA", "BBB")
        for n, age in enumerate(["12-", "13", "14+"])
    )
    data = read("fertility", text, dimensions=("country",)).data
    assert data.country.values.tolist() == ["AAA", "BBB"]
    assert (data.age.values.tolist(), data.age_width.values.tolist()) == ([12, 13, 14], [1, 1, 1])


def un_file(values, cells, ages, places=2, middle=".5"):
    header = "SortOrder,LocID,Notes,ISO3_code,LocTypeName,Location,VarID,Variant,"
    header += "Time,MidPeriod,AgeGrp,AgeGrpStart,"
    rows = [
        f'{n},{n},,C{n},{"Country/Area" if n else "World"},"Land {n}, The",2,Medium,'
        f"{year},{year}{middle},{age},0,{cells}"
        for n in range(places)
        for year in (2023, 2024)
        for age in ages
    ]
    return "\ufeff" + "\n".join([header + values, *rows]) + "\n"


def test_un_population_is_in_thousands(read):
    text = un_file("PopMale,PopFemale,PopTotal", "1.5,2.5,4", ["0-4", "5+"], places=3)
    table = read("population", text, "un.csv.gz", select={"country": "C1"}, start=2024)
    assert table.data.values.tolist() == [[2500, 2500], [1500, 1500]]
    assert [note for note in table.notes if "mid-year" in note]
    countries = read("population", text, dimensions=("country",), start=2024).data.country
    assert countries.values.tolist() == ["Land 1, The", "Land 2, The"]
    january = un_file("PopMale,PopFemale,PopTotal", "1,2,3", ["0", "1+"], places=1, middle="")
    assert not [note for note in read("population", january, start=2024).notes if "mid-year" in note]


def test_un_fertility_is_per_thousand(read):
    text = un_file("ASFR,PASFR,Births", "80,50,7", ["20-24", "25-29"])
    data = read("fertility", text, select={"LocID": 1, "Time": 2024}).data
    assert data.values.tolist() == [[0.08, 0.08]]


def test_a_large_file_is_thinned_while_it_is_read(read, refusal, monkeypatch):
    monkeypatch.setattr("popstep.tables.formats.text.SMALL_BYTES", 10_000)
    monkeypatch.setattr(source, "MAX_CELLS", 10_000)
    text = un_file("PopMale,PopFemale,PopTotal", "1,2,3", range(50), places=40).replace("Land 27", "Länd 27")
    assert "limit" in refusal("population", text, start=2024)
    for place in ("land 31, the", "Land 27, The"):
        assert read("population", text, select={"Location": place}, start=2024).data.sum() == 150_000
    assert read("population", text, select={"LocID": 33, "year": 2024}).data.sum() == 150_000
    assert "Land 31, The" in refusal("population", text, select={"Location": "Land 31 The"})
    damaged = text.replace('31, The",2,Medium,2024,2024.5,7,0,1', '31, The",2,Medium,2024,2024.5,7,0,-1')
    assert "line 3159," in refusal("population", damaged, select={"code": "C31"}, start=2024)


def wpp_file(header, *rows):
    return "\n".join("\t".join(row.split()) for row in (header, *rows)) + "\n"


def test_wpp2024_population_is_that_of_the_years_end(read):
    text = wpp_file("country_code country age 2022 2023", "4 A 0 1 2.5", "4 A 1 3 4.5")
    data = read("population", text, "popM.txt", start=2024).data
    assert (data.sex.item(), data.values.tolist()) == ("male", [[2500, 4500]])


def test_wpp2019_migration_becomes_persons_a_year(read):
    text = wpp_file("country_code name 2015-2020 2020-2025", "900 World 0 0", "4 A 10 -5", "4 A 10 -5")
    assert read("net_migration", text, "migration.txt", select={"country": 4}).data.values.tolist() == [
        2000,
        -1000,
    ]
    assert read("net_migration", text, "migration.txt", dimensions=("country",)).data.country.item() == "A"


def test_wpp_percentages_take_the_tfr_beside_them(read, write):
    text = wpp_file("country_code name age 2015-2020 2020-2025", "4 A 20-24 25 50", "4 A 25-29 75 50")
    alone = read("fertility", text, "percentASFR.txt")
    assert (5 * alone.data.sum("age")).values == pytest.approx([1, 1]) and "fertility.tfr" in alone.notes[0]
    write(wpp_file("country_code name 2015-2020 last.observed", "4 A 2 2018"), "tfr.txt")
    write(wpp_file("country_code name 2020-2025", "8 B 9", "4 A 3"), "tfrprojMed.txt")
    np.testing.assert_allclose(read("fertility", text, "percentASFR.txt").data, [[0.1, 0.3], [0.3, 0.3]])


def test_wpp_header_that_is_no_year(refusal):
    assert "'2O21' is not a year" in refusal(
        "level", wpp_file("country_code name 2020 2O21 2022", "4 A 1 2 3")
    )


@pytest.mark.parametrize("corner", ["unit,age,sex,geo\\time", "unit,age,sex,geo\\TIME_PERIOD"])
def test_eurostat_bulk_file(read, corner):
    cells = {"TOTAL": ("66 bep", ": ", "60 "), "UNK": ("6 ", ": c", "0 "), "Y1": ("20 p", ": ", "20 ")}
    cells |= {"Y2": ("25 ", ": ", ": "), "Y_LT1": ("10 ", ": ", "10 "), "Y_OPEN": ("5 ", ": ", "30 ")}
    text = f"{corner}\t2012 \t2011 \t2010 \n" + "".join(
        "\t".join([f"NR,{age},F,AT", *values]) + "\n" for age, values in cells.items()
    )
    assert read("population", text, start=2012).data.values.tolist() == [[10, 20, 25, 5]]
    assert read("population", text, start=2010).data.values.tolist() == [[10, 20, 30]]
    both = read("immigration", text, select={"country": "AT"})
    assert both.data.year.values.tolist() == [2010, 2012]
    assert both.data.squeeze("sex").values.tolist() == [[10, 20, 30], [10, 20, 30]]
    notes = " ".join(both.notes)
    assert "unknown age" in notes and "no values are left out: 2011" in notes and "disagrees" not in notes


def test_eurostat_sdmx_with_single_ages_among_groups(read):
    rates = {"TOTAL": 0.65, "Y10-14": 0.01, "Y15": 0.1, "Y15-16": 0.15, "Y16": 0.2, "Y_GE17": 0.3}
    text = "DATAFLOW,LAST UPDATE,freq,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n" + "".join(
        f"ESTAT:X(1.0),01/01/25 23:00:00,A:Annual,{age}:Label,AT:Austria,2020,{rate},p\n"
        for age, rate in rates.items()
    )
    table = read("fertility", text, select={"geo": "AT"})
    assert table.data.values.tolist() == [[0.01, 0.1, 0.2, 0.3]]
    assert table.data.age_width.values.tolist() == [5, 1, 1, 1]
    assert not [note for note in table.notes if "disagrees" in note]
