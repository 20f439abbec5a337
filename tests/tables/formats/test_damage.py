"""Damaged and oversized files are read or refused, and never raise anything but InputError."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from popstep._errors import InputError
from popstep.tables import inspect_file
from popstep.tables.formats import workbook
from popstep.tables.formats.text import MAX_FILE_BYTES


def small_workbook():
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in [["age", "female", "male"], ["0-4", 1, 2], ["5+", 3, 4]]:
        book.active.append(row)
    book.save(out)
    return out.getvalue()


PLAIN = b"year,sex,age,value\n2000,F,0,1.5\n2000,F,1+,2\n2000,M,0,3\n2000,M,1+,4\n"
SAMPLES = [
    ("population", "a.csv", PLAIN),
    ("population", "a.bin", gzip.compress(PLAIN, mtime=0)),
    ("population", "b.bin", small_workbook()),
    (
        "population",
        "a.csv",
        "Titel\n;Männer;Frauen\n31.12.2019;;\nunter 1;1,5;2\n1 und mehr;3;4\n©".encode("cp1252"),
    ),
    ("mortality", "a.csv", b"Age,Males,,Females,\nx,qx,lx,qx,lx\n0,0.1,100,0.1,100\n1,1,90,1,90\n"),
    (
        "mortality",
        "a.txt",
        b"X, Death rates, Last modified\n\nYear Age Female Male\n2000 0 0.1 0.2\n2000 1+ 0.1 0.3\n",
    ),
    ("fertility", "a.txt", b"Rates\nLast modified\nYear Age ASFR\n2000 12- 0.1\n2000 13 0.1\n2000 14+ 0.2\n"),
    (
        "fertility",
        "percentASFR.txt",
        b"country_code\tname\tage\t2020-2025\n4\tA\t20-24\t40\n4\tA\t25-29\t60\n",
    ),
    ("emigration", "a.tsv", b"age,sex,geo\\time\t2001 \t2000 \nY_LT1,F,AT\t1 p\t: \nY_OPEN,F,AT\t2 \t3 \n"),
    ("emigration", "a.csv", b"age,geo,TIME_PERIOD,OBS_VALUE\nY1,AT,2000,1\nY1-2,AT,2000,3\nY2,AT,2000,2\n"),
    (
        "population",
        "a.csv",
        b"LocID,Location,Time,MidPeriod,AgeGrp,PopMale,PopFemale\n4,A,2000,2000.5,0+,1,2\n",
    ),
    ("moves", "a.csv", b"origin,destination,age,rate\nA,B,0,0.1\nB,A,1,0.2\n"),
    ("level", "a.csv", b"country,2000,2001\nA,1.5,1.6\n"),
]
PIECES = [
    b"",
    b",",
    b";",
    b"\t",
    b"\n",
    b"\r",
    b'"',
    b" ",
    b"-",
    b"+",
    b"\0",
    b"\xff",
    b"\xff\xfe",
    b"0",
    b"9" * 30,
]
PIECES += [
    b"1e999",
    b"Total",
    b"age",
    b"year",
    b"sex",
    b"column",
    b"F",
    b"2000",
    b":",
    b".",
    b"5-9",
    "²".encode(),
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES)), min_size=1, max_size=4
)


@settings(max_examples=600)
@given(st.sampled_from(SAMPLES), EDITS, st.sampled_from([None, 2000]))
def test_damaged_files(read, write, sample, edits, start):
    role, name, content = sample
    for where, length, piece in edits:
        at = int(where * len(content))
        content = content[:at] + piece + content[at + length :]
    path = write(content, name)
    try:
        assert np.isfinite(read(role, path, start=start).data).all()
    except InputError as error:
        assert name in str(error)
    try:
        assert name in inspect_file(path).toml
    except InputError as error:
        assert name in str(error)


@pytest.mark.parametrize(("role", "name", "content"), SAMPLES)
def test_the_samples_read_before_they_are_damaged(read, role, name, content):
    assert read(role, content, name).data.sum() > 0


@pytest.mark.parametrize("filler", [b"0,1\n", b"0"])
def test_a_gzip_bomb(refusal, filler):
    member = gzip.compress(filler * (1 << 22))
    assert "limit" in refusal("population", gzip.compress(b"age,value\n") + member * 1000, "bomb.bin")


def test_a_workbook_bomb(refusal):
    out = io.BytesIO(small_workbook())
    with zipfile.ZipFile(out, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings2.xml", b" " * (32 << 20))
    assert "limit" in refusal("population", out.getvalue(), "bomb.bin")


def test_a_workbook_past_its_size_limit(refusal, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_BYTES", 1000)
    assert "too large" in refusal("population", small_workbook(), "b.bin")


def test_a_huge_file_is_refused_unread(refusal, write):
    path = write(PLAIN)
    with path.open("r+b") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    assert "too large" in refusal("population", path)


def test_a_wide_row_cannot_blow_up_the_padding(refusal):
    assert "cells" in refusal("population", "age,value\n" + "0,1\n" * 3000 + "," * 10_000 + "1")


def test_sparse_labels_cannot_blow_up_the_table(refusal):
    text = "a,b,year,value\n" + "".join(f"a{n},b{n},{n},1.5\n" for n in range(600))
    assert "limit" in refusal("level", text, dimensions=("a", "b"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(PLAIN)[:-12], "cut off"),
        (small_workbook()[:-200], "cut off"),
        (b"<!DOCTYPE html><p>Log in</p>", "web page"),
        (b"\xd0\xcf\x11\xe0 and more", "old or encrypted Excel"),
    ],
    ids=["gzip", "xlsx", "html", "xls"],
)
def test_files_that_are_no_tables(refusal, content, cause):
    assert cause in refusal("population", content)


def test_a_wrong_encoding_names_its_key(refusal):
    assert "population.encoding" in refusal("population", PLAIN + b"\xe4", encoding="utf-8")
    assert "population.encoding" in refusal("population", PLAIN, encoding="no-such")
