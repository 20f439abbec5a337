"""The Germany tables, saved in the ways that people and spreadsheets save them, read as the clean ones."""

import csv
import io
import random
import zipfile
from pathlib import Path

import pytest
import xarray as xr

GERMANY = Path(__file__).parents[3] / "configs" / "germany-2000"
TABLES = {
    "population.csv": ("population", {}),
    "life_table.csv": ("mortality", {"measure": "Lx"}),
    "fertility.csv": ("fertility", {}),
    "immigration.csv": ("immigration", {}),
}


def text(rows, separator=",", end="\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator=end, **options).writerows(rows)
    return out.getvalue()


def numbers(rows, decimal, thousands):
    def written(cell):
        whole, point, rest = cell.partition(".")
        return f"{int(whole):,}".replace(",", thousands) + (decimal + rest if point else "")

    return [rows[0], *([age, *map(written, cells)] for age, *cells in rows[1:])]


def worded(rows, header, group, last):
    def label(age):
        return last.format(age[:-1]) if age.endswith("+") else group.format(*age.split("-"))

    names = header if len(rows[0]) == 3 else [header[0], rows[0][1]]
    return [names, *([label(age), *cells] for age, *cells in rows[1:])]


def german(rows):
    rows = worded(rows, ["Altersgruppe", "weiblich", "männlich"], "{} bis {} Jahre", "{} Jahre und älter")
    return text(numbers(rows, ",", "."), ";", "\r\n")


def with_totals(rows):
    sums = [f"{sum(float(row[i]) for row in rows[1:]):.10g}" for i in range(1, len(rows[0]))]
    rows = [*rows, ["Total", *sums]]
    if len(rows[0]) == 2:
        return rows
    return [[*rows[0], "Both sexes"], *([*row, f"{float(row[1]) + float(row[2]):.10g}"] for row in rows[1:])]


def dressed(rows):
    titles = [["Table 3. Germany, by age"], ["Exported", "2024-03-01"], []]
    footers = [[], ["Source: Statistical office", "2001"], ["1) Provisional figures."]]
    return [*titles, rows[0], *rows[1:4], [], [""] * len(rows[0]), *rows[4:], *footers]


def long(rows):
    sexes = ["F", "M"][: len(rows[0]) - 1]
    body = [[sex, age, cell] for age, *cells in rows[1:] for sex, cell in zip(sexes, cells, strict=True)]
    random.Random(1).shuffle(body)
    return [["Sex", "Age group", "Value"], *body]


def in_blocks(rows):
    sexes = ["Females", "Males"][: len(rows[0]) - 1]
    blocks = [
        [[sex], ["Age", "Value"], *([r[0], r[i]] for r in rows[1:]), []] for i, sex in enumerate(sexes, 1)
    ]
    return [row for block in blocks for row in block]


def zipped(content):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", content)
    return out.getvalue()


def stored(rows):
    return [[float(cell) if cell.replace(".", "").isdigit() else cell for cell in row] for row in rows]


WAYS = {
    "bom": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16 and tabs": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda rows: text(rows).encode("utf-16-le"),
    "old mac": lambda rows: german(rows).replace("\r\n", "\r").encode("mac_roman"),
    "german": lambda rows: german(rows).encode("cp1252"),
    "bars": lambda rows: text(rows, "|"),
    "spaces": lambda rows: text(rows, " "),
    "aligned": lambda rows: "\n".join(
        "".join(f"{cell:>20}" for cell in row)
        for row in worded(rows, ["Age group", "Women", "Men"], "{} to {} years", "{} and over")
    ),
    "quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "declared separator": lambda rows: "sep=;\n" + text(rows, ";"),
    "thousands commas": lambda rows: text(numbers(rows, ".", ",")),
    "decimal commas in quotes": lambda rows: text(numbers(rows, ",", "")),
    "en dash": lambda rows: text(worded(rows, ["AGE", "F", "M"], "{}–{}", "{}+")).encode("cp1252"),
    "french": lambda rows: text(
        numbers(worded(rows, ["Âge", "Femmes", "Hommes"], "{} à {} ans", "{} ans ou plus"), ",", "\u202f"),
        ";",
    ),
    "italian": lambda rows: text(worded(rows, ["Età", "Femmine", "Maschi"], "{}-{} anni", "{} anni e più")),
    "spanish": lambda rows: text(worded(rows, ["Edad", "M", "H"], "De {} a {} años", "{} y más años")),
    "titles, gaps and footers": lambda rows: text(dressed(rows)),
    "two header rows": lambda rows: text([["", "Germany"], *rows]),
    "totals": lambda rows: text(with_totals(rows)),
    "oldest first": lambda rows: text([rows[0], *rows[:0:-1]]),
    "columns reversed": lambda rows: text(row[::-1] for row in rows),
    "numbered rows": lambda rows: text([n - 1 if n else "", *row] for n, row in enumerate(rows)),
    "long and shuffled": lambda rows: text(long(rows)),
    "ages across": lambda rows: text(zip(*rows, strict=True)),
    "sexes in blocks": lambda rows: text(in_blocks(rows)),
    "zip": lambda rows: zipped(text(rows)),
    "table.csv.gz": text,
    "plain.xlsx": stored,
    "text.xlsx": lambda rows: numbers(rows, ",", "."),
    "dressed.xlsx": lambda rows: [[None, *row] for row in dressed(stored(with_totals(rows)))],
}


def clean_rows(file):
    lines = (GERMANY / file).read_text().splitlines()
    return list(csv.reader(line for line in lines if not line.startswith("#")))


@pytest.mark.parametrize("way", WAYS)
def test_the_same_table(read, way):
    name = way if "." in way else "table.csv"
    for file, (role, keys) in TABLES.items():
        saved = read(role, WAYS[way](clean_rows(file)), name, **keys)
        xr.testing.assert_identical(saved.data, read(role, GERMANY / file, **keys).data)


def test_years_across_under_merged_sexes(read):
    rows = [["", "Women", "", "Men", ""], ["Age", 1999, 2000, 1999, 2000]]
    rows += [[age, 1, female, 2, male] for age, female, male in clean_rows("population.csv")[1:]]
    data = read("population", text(rows), start=2000).data
    xr.testing.assert_identical(data, read("population", GERMANY / "population.csv").data)


@pytest.mark.parametrize(("cell", "other"), [("1,234", "."), ("1.234", ",")])
def test_a_mark_that_may_be_either_is_asked_about(read, refusal, cell, other):
    content = f"age;value\n0;{cell}\n1;567\n"
    message = refusal("population", content)
    assert "line 2" in message and cell in message and "population.decimal" in message
    assert read("population", content, decimal=other).data[0] == 1234
    assert read("population", content, decimal=cell[1]).data[0] == 1.234


def test_mixed_decimal_marks_are_refused(refusal):
    assert "fertility.decimal" in refusal("fertility", "age;asfr\n20;0,12\n21;0.13\n")
