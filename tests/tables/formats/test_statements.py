"""What a format itself says about its numbers, and the files of Stata and R."""

import gzip
import io
import json
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from popstep.tables import inspect_file

AGES = ["0-19", "20-59", "60+"]
FRAME = pd.DataFrame({"age": AGES, "female": [1, 2, 3], "male": [4, 5, 6]})
PEOPLE = [[1, 2, 3], [4, 5, 6]]


def dataset(values=(1, 2, 3), ages=AGES, **more):
    dimension = {"age": {"category": {"index": ages}}}
    return {"id": ["age"], "size": [len(ages)], "dimension": dimension, "value": list(values), **more}


@pytest.mark.parametrize(
    ("more", "read_as"),
    [
        ({}, [0, 2, 3]),
        ({"status": {"0": "."}}, [0, 2, 3]),
        ({"status": "e"}, [0, 2, 3]),
        ({"status": ["-", None, "p"]}, [0, 2, 3]),
        ({"status": {"0": ":"}, "source": "ESTAT"}, [0, 2, 3]),
        ({"status": {"0": "|C"}, "source": "ESTAT"}, None),
        ({"status": {"0": ":"}}, None),
        ({"status": ["m", "a", "a"]}, None),
        ({"status": ".."}, None),
    ],
)
def test_a_cell_that_is_withheld_is_not_one_that_does_not_exist(read, refusal, more, read_as):
    text = json.dumps(dataset([None, 2, 3], **more))
    if read_as:
        assert (
            read("immigration", text).data.reindex(age=[0, 20, 60], fill_value=0).values.tolist() == read_as
        )
    else:
        assert "value 1: '" in refusal("immigration", text)


def test_a_year_that_is_wholly_withheld_is_not_offered(write):
    both = dataset([1, 2, 3, None, None, None], status=[None] * 3 + [".."] * 3)
    both["dimension"]["year"] = {"category": {"index": ["2020", "2021"]}}
    both |= {"id": ["year", "age"], "size": [2, 3]}
    assert inspect_file(write(json.dumps(both)), role="population").years == (2020,)


def test_the_datasets_of_a_collection_are_its_sheets(read, refusal):
    items = [
        dataset(label="Men"),
        {"class": "collection", "link": {"item": [dataset([4, 5, 6], label="Women")]}},
    ]
    text = json.dumps({"class": "collection", "link": {"item": items}})
    assert "the sheets are Men, Women" in refusal("population", text)
    assert read("population", text, sheet="women").data.sum() == 15
    links = json.dumps({"class": "collection", "link": {"item": [{"href": "other.json"}]}})
    assert "download that" in refusal("population", links)


def test_each_content_has_its_own_day_and_unit(read):
    text = """MATRIX="x";STUB="contents","year";HEADING="age";CONTVARIABLE="contents";
VALUES("contents")="first","last","mean";VALUES("year")="2019","2020";VALUES("age")="0-19","20+";
REFPERIOD("first")="1.1.";REFPERIOD("last")="End of year";STOCKFA("mean")="A";UNITS("last")="thousands";
DATA=1 1 2 2 3 3 4 4 5 5 6 6;"""
    for contents, total in {"first": 4, "last": 6000, "mean": 12}.items():
        table = read("population", text, select={"year": 2020, "contents": contents})
        assert table.data.sum() == total
        assert ("mid-year" in "".join(table.notes)) == (contents == "mean")


@pytest.mark.parametrize(("stated", "written"), [("iso-8859-2", "iso-8859-2"), ("windows-1250", "utf-8")])
def test_a_code_page_holds_unless_the_file_was_saved_again_as_unicode(read, stated, written):
    text = (
        f'CODEPAGE="{stated}";STUB="region";HEADING="age";VALUES("region")="Łódź";VALUES("age")="0+";DATA=7;'
    )
    assert read("population", text.encode(written)).data["region"].item() == "Łódź"


def test_what_a_merged_cell_covers_is_not_read(read):
    rows = [["Persons", "in thousands"], list(FRAME), *FRAME.to_numpy().tolist()]
    new, old, saved = openpyxl.Workbook(), xlwt.Workbook(), [io.BytesIO() for _ in range(3)]
    sheet = old.add_sheet("A", cell_overwrite_ok=True)
    sheet.merge(0, 0, 0, 1)
    for i, row in enumerate(rows):
        new.active.append(row)
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    new.save(saved[0])
    new.active.merged_cells.add("A1:B1")
    new.save(saved[1])
    old.save(saved[2])
    assert [read("population", out.getvalue(), "book").unit for out in saved] == [1000, 1, 1]


@pytest.mark.parametrize("version", [114, 118])
def test_stata_gives_value_labels_and_the_digits_that_it_shows(read, refusal, tmp_path, version):
    rates = np.array([0.1, 0.2, np.nan, 0.4], np.float32)
    frame = pd.DataFrame({"sex": np.int8([1, 1, 2, 2]), "age": [0, 1, 0, 1], "mx": rates})
    path = tmp_path / "rates.dta"
    frame.to_stata(path, write_index=False, version=version, value_labels={"sex": {1: "men", 2: "women"}})
    assert read("mortality", path, sexes=("male",)).data.values.tolist() == [[0.1, 0.2]]
    assert "sex female, age 0" in refusal("mortality", path)
    assert "Stata file is damaged" in refusal("mortality", path.read_bytes()[:300], "cut.dta")


@pytest.mark.parametrize("packing", ["gzip", "bzip2", "xz", None])
def test_the_data_frames_of_r_are_its_sheets(read, refusal, tmp_path, packing):
    import rdata

    frame = FRAME.astype({"age": object, "female": float, "male": float})
    rdata.write_rds(tmp_path / "one.rds", frame, compression=packing)
    rdata.write_rda(
        tmp_path / "many.RData", {"a": {"b": frame}, "c": frame[:2], "n": 5.0}, compression=packing
    )
    assert read("population", tmp_path / "one.rds").data.values.tolist() == PEOPLE
    assert read("population", tmp_path / "many.RData", sheet="a$b").data.values.tolist() == PEOPLE
    assert inspect_file(tmp_path / "many.RData").sheets == ("a$b", "c")


def test_a_workspace_saved_by_r(read):
    """It holds a list of matrices, a data frame with a factor and dates, and a function."""
    path = Path(__file__).parents[1] / "awkward" / "workspace.RData"
    people = read("population", path, sheet="people", all_years=True).data
    assert people.sel(year=2020).values.tolist() == PEOPLE
    rates = read("mortality", path, sheet="demog$rate$female", measure="mx").data
    assert rates.sel(year=2021).values.tolist() == [0.02, 0.003, 0.4]


def test_an_r_file_within_the_limits_and_with_its_library(refusal, monkeypatch):
    assert "limit" in refusal("population", gzip.compress(b"RDX3\nX\n" + bytes(20 << 20)), "bomb.rda")
    assert "R file is damaged" in refusal("population", b"age,value\n0,1", "text.rds")
    monkeypatch.setitem(sys.modules, "rdata", None)
    assert 'pip install "popstep[r]"' in refusal("population", b"", "any.rda")
