"""Our own parsers, on files with seeded edits: the end is a table or an InputError, within the limits."""

import io
import json
import random
import re
import tracemalloc
import zipfile
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest

from popstep._errors import InputError
from popstep.tables import Request, inspect_file, read_table

FILES = Path(__file__).parents[1] / "awkward"
SAMPLES = {
    "text": [
        "code-row-above-header.csv",
        "unused-column-flips-decimal.csv",
        "advice-under-age-immigrants.csv",
    ],
    "PC-Axis": ["px-refperiod-contvariable.px", "px-codepage-1251.px"],
    "JSON-stat": ["js-refperiod.json", "js-collection.json", "js-multiplier.json", "js-null-nil.json"],
    "ods": ["ods-covered.ods", "ods-hidden-sheet.ods", "side-calculation.ods"],
}
TOKEN = re.compile(rb'"[^"\n]*"|[\w.-]+|<[^>]*>|\s+|.', re.DOTALL)
PIECES = [
    b"",
    b",",
    b";",
    b"\n",
    b'"',
    b'""',
    b"(",
    b"=",
    b"[",
    b"{}",
    b"[]",
    b"null",
    b"\0",
    b"\xff",
    b"-1",
    b"0",
]
PIECES += [
    b"1e999",
    b"9" * 30,
    b"9" * 5000,
    b'"-1"',
    b'"99999999"',
    b'"hex"',
    b'"utf-16"',
    b'".."',
    b"[" * 5000,
]
PIECES += [b'KEYS("sex")=CODES;', b'"%s"' % (b"x " * 3000), "²".encode(), b"true"]
PIECES += [
    b'"" table:number-%s="99999999"' % what
    for what in (b"rows-repeated", b"columns-repeated", b"rows-spanned")
]
JUNK = [None, True, -1, 0.5, 400, 10**400, float("inf"), "", [], {}, [[1]], {"0": {}}, {"-1": 5}]
MOST_BYTES = 100 << 20


def edited(content, edits):
    """Each edit puts a piece, or another of the file's tokens, in the place of one."""
    tokens = TOKEN.findall(content) if content[:1] != b"<" else re.split(rb'("[^"]*"|(?<=>)[^<]+)', content)
    for at, piece in edits:
        tokens[at % len(tokens)] = tokens[piece % len(tokens)] if isinstance(piece, int) else piece
    return b"".join(tokens)


def places_in(value):
    """Each list or object with each of its keys. A long list counts for little."""
    for key in value if isinstance(value, dict) else range(len(value))[:2] if isinstance(value, list) else ():
        yield value, key
        yield from places_in(value[key])


def replaced(content, edits):
    """JSON that is still valid, as edits of its text seldom leave it."""
    whole = json.loads(content)
    for at, piece in edits:
        places = list(places_in(whole))
        holder, key = places[at % len(places)]
        holder[key] = deepcopy(JUNK[piece % len(JUNK)]) if isinstance(piece, int) else piece.decode("latin-1")
    return json.dumps(whole).encode()


def damaged(name, edits):
    if name.endswith(".json") and edits[0][0] % 4:
        return replaced((FILES / name).read_bytes(), edits)
    if not name.endswith(".ods"):
        return edited((FILES / name).read_bytes(), edits)
    out = io.BytesIO()
    with zipfile.ZipFile(FILES / name) as whole, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("content.xml", edited(whole.read("content.xml"), edits))
    return out.getvalue()


def try_to_read(path, place):
    try:
        assert np.isfinite(read_table(Request("population", "population", path, range=place)).data).all()
    except InputError as error:
        assert path.name in str(error)
    try:
        assert path.name in str(inspect_file(path))
    except InputError as error:
        assert path.name in str(error)


@pytest.mark.parametrize("kind", SAMPLES)
def test_edited_files(write, kind):
    chance = random.Random(kind)
    for _ in range(100):
        name, count = chance.choice(SAMPLES[kind]), chance.randint(1, 3)
        pieces = [chance.choice([chance.choice(PIECES), chance.randrange(10**6)]) for _ in range(count)]
        edits = [(chance.randrange(10**6), piece) for piece in pieces]
        try_to_read(write(damaged(name, edits), name), chance.choice([None, None, None, "A2:E"]))


def test_repeats_are_refused_before_they_take_memory():
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit"):
            inspect_file(FILES / "ods-repeats.ods")
        assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "year,age,n\n2020 %s,0,1\n2021,1,1" % ("9" * 5000)),
        ("a.csv", "sex,age,n\n²,0,1\n1,0,1\n2,0,1e999"),
        ("popF.txt", "country_code\tname\tage\t2020\n%s\tA\t0\t1" % ("9" * 5000)),
        ("a.txt", "X, Population size, Last modified Year Age Female\n2000 0 1\n2000 1+ 1"),
        ("a.csv", "geo,age,TIME_PERIOD,OBS_VALUE\nAT,Y_LT1,2020,1\nAT,0,2020,1\nAT,Y0-0,2021,1\nAT,1,2020,1"),
    ],
    ids=["long year", "odd digits", "long code", "title in the header", "one age twice"],
)
def test_edits_that_are_seldom_drawn(write, name, text):
    try_to_read(write(text, name), None)
