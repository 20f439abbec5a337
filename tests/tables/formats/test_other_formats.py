"""One population in every format, and each format's limits and damage."""

import io
import json
import random
import zipfile

import numpy as np
import pandas as pd
import pytest

import popstep
from popstep.tables import Request, read_table

AGES = ["0-19", "20-39", "40-59", "60-79", "80+"]
WOMEN, MEN = [1200, 1500.125, 1400, 900, 250], [1260, 1480, 1350, 780, 140]
FRAME = pd.DataFrame({"age": AGES, "female": WOMEN, "male": MEN})
ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]


def xls(rows=ROWS):
    import xlwt

    book, out = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("A")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(out)
    return out.getvalue()


def ods(more='<table:table-row table:number-rows-repeated="1048000"><table:table-cell/></table:table-row>'):
    def cell(value):
        typed = "" if isinstance(value, str) else f' office:value="{value}"'
        shown = "rounded" if typed else value
        return f"<table:table-cell{typed}><text:p>{shown}</text:p></table:table-cell>"

    blank = '<table:table-cell table:number-columns-repeated="16000"/>'
    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}{blank}</table:table-row>" for row in ROWS)
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("table", "office", "text")
    )
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        table = f'<table:table table:name="A">{rows}{more}</table:table>'
        archive.writestr(
            "content.xml", f"<office:document-content {spaces}>{table}</office:document-content>"
        )
    return out.getvalue()


def pc_axis(keys="", data=None):
    head = f"""CHARSET="ANSI";\nTITLE="Folkmängd; efter "\n"kön";
STUB="kön";\nSTUB[en]="sex";\nHEADING="ålder";
VALUES("kön")="män",\n"kvinnor";\nVALUES[en]("sex")="x","y";\nVALUES("ålder")={json.dumps(AGES)[1:-1]};
CODES("kön")="1","2";\n{keys}DATA=\n"""
    return (head + (data or " ".join(map(str, MEN + WOMEN))) + ";").encode("cp1252")


def json_stat(version=2):
    sex = {"category": {"index": {"2": 1, "1": 0}, "label": {"2": "Women", "1": "Men"}}, "label": "sex"}
    dimension = {"C01": sex, "age": {"category": {"index": AGES}}}
    shape = {"id": ["C01", "age"], "size": [2, 5]}
    if version == 1:
        return json.dumps(
            {"dataset": {"dimension": dimension | shape, "value": dict(enumerate(MEN + WOMEN))}}, indent=1
        )
    return json.dumps({"class": "dataset", **shape, "dimension": dimension, "value": MEN + WOMEN})


def sdmx():
    rows = [
        f"A:POP(1.0),{sex},A{i}: {age},AUS: Australia,2020,{n}"
        for sex, people in (("1: Males", MEN), ("2: Females", WOMEN))
        for i, (age, n) in enumerate(zip(AGES, people, strict=True))
    ]
    return "\n".join(["DATAFLOW,SEX: Sex,AGE: Age,REF_AREA: Area,TIME_PERIOD: Time Period,OBS_VALUE", *rows])


def parquet():
    pytest.importorskip("pyarrow")
    return FRAME.set_index("age").to_parquet()


FORMATS = {
    "xls": xls,
    "ods": ods,
    "px": pc_axis,
    "px with keys": lambda: pc_axis(
        'KEYS("kön")=CODES;\n',
        "\n".join(f'"{code}",{" ".join(map(str, n))}' for code, n in ((2, WOMEN), (1, MEN))),
    ),
    "json-stat 2": json_stat,
    "json-stat 1": lambda: json_stat(1),
    "sdmx": sdmx,
    "parquet": parquet,
}


@pytest.mark.parametrize("kind", FORMATS)
def test_the_same_population(read, kind):
    data = read("population", FORMATS[kind](), "download").data
    assert data.values.tolist() == [WOMEN, MEN]
    assert data["age"].values.tolist() == [0, 20, 40, 60, 80]


@pytest.mark.parametrize("kind", FORMATS)
def test_damage_is_read_or_refused(write, kind):
    content, chance = FORMATS[kind](), random.Random(1)
    content = content if isinstance(content, bytes) else content.encode()
    with pytest.raises(popstep.InputError):
        read_table(Request("population", "population", write(content[: len(content) * 2 // 3], "cut")))
    for _ in range(12):
        at = chance.randrange(len(content))
        path = write(content[:at] + chance.randbytes(2) + content[at + 2 :], "damaged")
        try:
            assert np.isfinite(read_table(Request("population", "population", path)).data).all()
        except popstep.InputError as error:
            assert "damaged" in str(error)  # the file's name, at least


def test_a_category_is_selected_by_its_code(read):
    for content in (pc_axis(), json_stat(), sdmx()):
        assert read("population", content, select={"sex": "2"}).data.values.tolist() == [WOMEN]


def test_small_files_that_claim_too_many_cells(refusal, monkeypatch):
    cell = '<table:table-cell table:number-columns-repeated="16000" office:value="1"/>'
    assert "limit" in refusal(
        "population", ods(f'<table:table-row table:number-rows-repeated="99999">{cell}</table:table-row>')
    )
    many = {name: {"category": {"index": list(map(str, range(999)))}} for name in "abc"}
    assert "limit" in refusal(
        "population", json.dumps({"id": [*many], "size": [999] * 3, "dimension": many, "value": {}})
    )
    monkeypatch.setattr("popstep.tables.formats.source.MAX_CELLS", 10)
    assert "limit" in refusal("population", parquet())


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_index("age"),
        FRAME.melt("age", var_name="sex").sample(frac=1, random_state=1),
        FRAME.set_index("age").T,
        pd.concat({2020: FRAME.set_index("age")}, axis=1),
        FRAME.assign(age=pd.cut([0, 20, 40, 60, 80], [0, 20, 40, 60, 80, np.inf], right=False)),
    ],
)
def test_a_dataframe_is_a_table(frame):
    scenario = popstep.Scenario(
        run={"start": 2020, "until": 2020}, population=frame, mortality={"e0": 80}, fertility={"tfr": 1.5}
    )
    people = popstep.project(scenario)["population"].isel(year=0).sum("group")
    np.testing.assert_allclose(people.transpose("sex", "age"), [WOMEN, MEN])
