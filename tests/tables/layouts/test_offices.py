"""Made-up figures in the shapes that statistical offices use, all through the general reader."""

import datetime

import numpy as np
import pytest

POPULATION = [[10_001, 20_002, 30_003], [11_001, 21_002, 31_003]]
SHAPES = {
    "dated rows, flags and a footer": """Tabelle: 1
Bevölkerung: Stichtag, Altersjahre;;;;;;;
;;Geschlecht;;;;;
;;männlich;;weiblich;;Insgesamt;
31.12.2018;unter 1 Jahr;1;e;1;e;2;e
31.12.2018;1-Jährige;1;e;1;e;2;e
31.12.2018;2 Jahre und mehr;1;e;1;e;2;e
31.12.2019;unter 1 Jahr;11001;e;10001;e;21002;e
31.12.2019;1-Jährige;21002;e;20002;e;41004;e
31.12.2019;2 Jahre und mehr;31003;e;30003;e;61006;e
31.12.2019;Insgesamt;63006;e;60006;e;123012;e
__________
"Zwei
Zeilen"
© Amt, 2021
Stand: 05.02.2021 / 11:46:13""",
    "dates over sexes": """Bevölkerung;;;;
;Stichtag;;;
;31.12.2018;;31.12.2019;
;männlich;weiblich;männlich;weiblich
unter 1 Jahr;1;1;11001;10001
1-Jährige;1;1;21002;20002
2 Jahre und mehr;1;1;31003;30003
Insgesamt;3;3;63006;60006""",
    "dates as headings": """;männlich;weiblich
31.12.2018;;
unter 1 Jahr;1;1
1-Jährige;1;1
2 Jahre und mehr;1;1
31.12.2019;;
unter 1 Jahr;11001;10001
1-Jährige;21002;20002
2 Jahre und mehr;31003;30003""",
    "long, with a column called Total": """Edad simple;Sexo;Periodo;Total
Todas las edades;Hombres;1 de enero de 2020;63.006
0 años;Hombres;1 de enero de 2020;11.001
1 año;Hombres;1 de enero de 2020;21.002
2 y más años;Hombres;1 de enero de 2020;31.003
Todas las edades;Mujeres;1 de enero de 2020;60.006
0 años;Mujeres;1 de enero de 2020;10.001
1 año;Mujeres;1 de enero de 2020;20.002
2 y más años;Mujeres;1 de enero de 2020;30.003
0 años;Mujeres;1 de enero de 2019;1.000.000""",
    "year of birth beside age": """Population au 1er janvier 2020

Année de naissance;Âge révolu;Nombre d'hommes;Nombre de femmes;Ensemble
2019;0;11 001;10 001;21 002
2018;1;21 002;20 002;41 004
2017 ou avant;2 ou plus;31 003;30 003;61 006
;Total;63 006;60 006;123 012
Champ : France.""",
    "sexes among other columns": """"Popolazione residente per età e sesso"
"Codice";"Età";"Celibi";"Totale maschi";"Nubili";"Totale femmine";"Totale"
"001";0;5;11001;5;10001;21002
"001";1;5;21002;5;20002;41004
"001";2;5;31003;5;30003;61006""",
    "merged labels and years across": """Sex,Age,2019,2020
Males,0,1,11001
,1,1,21002
,2+,1,31003
Females,0,1,10001
,1,1,20002
,2+,1,30003""",
    "codes, names and ages across": """Code,Name,Sex,All ages,0,1,2+
K1,Somewhere,Females,60006,10001,20002,30003
K1,Somewhere,Males,63006,11001,21002,31003""",
    "sex and year in one header": """age,male_2019,female_2019,male_2020,female_2020
0,1,1,11001,10001
1,1,1,21002,20002
2,1,1,31003,30003""",
    "sex and age in one header": """year,M0,M1,M2,F0,F1,F2
2019,1,1,1,1,1,1
2020,11001,21002,31003,10001,20002,30003""",
    "shares beside counts": """Age,Male,Male %,Female,Female %
0,11001,17.5,10001,16.7
1,21002,33.3,20002,33.3
2+,31003,49.2,30003,50.0""",
    "a unit in the title": """Population (in thousands)
Age,Men,Women
0,11.001,10.001
1,21.002,20.002
2+,31.003,30.003""",
    "row names from R": """"age" "female" "male"
"1" 0 10001 11001
"2" 1 20002 21002
"3" 2 30003 31003""",
    "subtotals": """Age,F,M
0-1,30003,32003
0,10001,11001
1,20002,21002
2+,30003,31003
1 and over,50005,52005""",
    "many labels and a constant unit": """\
REF_DATE,GEO,Sex,Age group,UOM,UOM_ID,VECTOR,COORDINATE,VALUE,STATUS,DECIMALS
2020,Here,Males,0 years,Persons,249,v1,1.2.1,11001,,0
2020,Here,Males,1 year,Persons,249,v2,1.2.2,21002,,0
2020,Here,Males,2 years and over,Persons,249,v3,1.2.3,31003,,0
2020,Here,Females,0 years,Persons,249,v4,1.3.1,10001,,0
2020,Here,Females,1 year,Persons,249,v5,1.3.2,20002,,0
2020,Here,Females,2 years and over,Persons,249,v6,1.3.3,30003,,0""",
}


@pytest.mark.parametrize("shape", SHAPES)
def test_populations(read, shape):
    table = read("population", SHAPES[shape], start=2020)
    np.testing.assert_allclose(table.data, POPULATION, rtol=1e-15)
    assert table.data.age.values.tolist() == [0, 1, 2]
    assert not [note for note in table.notes if "disagrees" in note]


def life_table(header):
    body = [[0, 0.31, 0.3, 100000, 2.1], [1, 0.41, 0.4, 70000, 1.5], [2, 0.51, 0.5, 42000, 1.2]]
    return [["Life tables"], [], *header, *([*row, None, row[0], 0.1, 0.09, 100000, 9] for row in body)]


def test_life_tables_side_by_side_each_with_its_ages(read, refusal, write):
    names = ["age", "mx", "qx", "lx", "ex"]
    rows = life_table([["Males", *[None] * 5, "Females"], [*names, None, *names]])
    book = write(
        {"Notes": [["Read me"], ["Published", 2021]], "2018-2020": rows, "2017-2019": rows}, "t.xlsx"
    )
    assert "mortality.sheet" in refusal("mortality", book)
    assert "Did you mean '2018-2020'" in refusal("mortality", book, sheet="2018-20")
    table = read("mortality", book, sheet="2018-2020")
    assert (table.measure, table.data.values.tolist()) == ("mx", [[0.1] * 3, [0.31, 0.41, 0.51]])
    assert table.data.age_width[-1] == 1
    assert read("mortality", book, sheet="2018-2020", measure="qx").data[1, 2] == 0.5


def test_the_only_sheet_with_a_table_is_taken(read, write):
    book = write({"Cover": [["About"]], "Data": [["age", "value"], [0, 1.234], [1, 2.345]]}, "t.xlsx")
    table = read("population", book)
    assert table.data.values.tolist() == [1.234, 2.345] and "sheet 'Data'" in table.source


def test_a_last_probability_of_one_is_an_open_group(read):
    assert read("mortality", "age,qx\n0,0.1\n1,0.2\n2,1\n").data.age_width[-1] == np.inf


def test_rates_per_thousand_in_the_header(read):
    table = read("fertility", "Age of mother,Births per 1000 women\nUnder 20,10\n20-24,60\n25 and over,5\n")
    assert table.data.values.tolist() == [0.01, 0.06, 0.005]
    assert (table.data.age.values.tolist(), table.data.age_width.values.tolist()) == ([15, 20, 25], [5] * 3)
    assert "per 1,000" in table.notes[0]


def test_ages_that_a_workbook_stores_as_dates(refusal):
    rows = [["age", "value"], ["0-4", 1], [datetime.date(2024, 9, 5), 2], [datetime.date(2014, 10, 1), 3]]
    message = refusal("population", rows, "t.xlsx")
    assert "row 3" in message and "turned into a date" in message


def test_a_dash_is_zero_only_where_the_publisher_says_so(read, refusal):
    text = "Alter;Anzahl\n20;5\n21;-\n22;7\n"
    assert "marks a missing value" in refusal("immigration", text)
    assert read("immigration", text + "© Statistisches Bundesamt\n").data.values.tolist() == [5, 0, 7]
