"""Reading ten times the rows takes at most twelve times as long.

Run `python benchmarks/reading.py`. It writes made-up files, and exits with 1 if a ratio is above the limit.
"""

import gzip
import io
import json
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from popstep.tables import Request, read_table

LIMIT = 12
PLACES = (20, 200)
YEARS, AGES = range(2020, 2040), range(101)
REPEATS = 5


def value(place: int, year: int, age: int) -> str:
    return f"{(1 + place * 2021 + year % 100 * 101 + age) / 1e7:.7f}"


def plain(places: int) -> str:
    rows = (f"P{p},{y},{a},{value(p, y, a)}" for p in range(places) for y in YEARS for a in AGES)
    return "\n".join(["country,year,age,mx", *rows])


def german(places: int) -> str:
    table = plain(places).replace(",", ";").replace(".", ",").replace("year;age", "Jahr;Alter")
    return f"Sterberaten\n\n{table}\nQuelle: erfunden"


def un(places: int) -> str:
    rows = (
        f"{p},P{p},Medium,{y},{y}.5,Female,{a},{value(p, y, a)}"
        for p in range(places)
        for y in YEARS
        for a in AGES
    )
    return "\n".join(["LocID,Location,Variant,Time,MidPeriod,Sex,AgeGrp,mx", *rows])


def wpp(places: int) -> str:
    rows = ([p, f"P{p}", a, *(value(p, y, a) for y in YEARS)] for p in range(places) for a in AGES)
    return "\n".join("\t".join(map(str, row)) for row in [["country_code", "name", "age", *YEARS], *rows])


def names(places: int) -> dict[str, list[str]]:
    return {"country": [f"P{p}" for p in range(places)], "year": [*map(str, YEARS)], "age": [*map(str, AGES)]}


def values(places: int) -> list[str]:
    return [value(p, y, a) for p in range(places) for y in YEARS for a in AGES]


def pc_axis(places: int) -> str:
    lists = "".join(f'VALUES("{name}")={json.dumps(texts)[1:-1]};\n' for name, texts in names(places).items())
    head = 'TITLE="Death rates";\nSTUB="country","year";\nHEADING="age";\n'
    return f"{head}{lists}DATA=\n{' '.join(values(places))};"


def json_stat(places: int) -> str:
    dimension = {name: {"category": {"index": texts}} for name, texts in names(places).items()}
    shape = {"id": [*dimension], "size": [places, len(YEARS), len(AGES)]}
    return json.dumps(
        {"label": "Death rates", **shape, "dimension": dimension, "value": [*map(float, values(places))]}
    )


def parquet(places: int) -> bytes:
    return pd.read_csv(io.StringIO(plain(places))).to_parquet()


CASES = {
    "plain layout": (plain, "rates.csv", {}),
    "a range, with letters": (
        plain,
        "rates.csv",
        {"range": "A1:D", "columns": {"year": "B", "age": "C", "value": "D"}},
    ),
    "titles, decimal commas": (german, "raten.csv", {}),
    "UN CSV, gzipped, one country": (un, "un.csv.gz", {"select": {"Location": "P7"}}),
    "wpp text, years across": (wpp, "mxF.txt", {}),
    "PC-Axis": (pc_axis, "rates.px", {}),
    "JSON-stat": (json_stat, "rates.json", {}),
    "Parquet": (parquet, "rates.parquet", {}),
}


def seconds(request: Request, reads: int) -> float:
    start = time.process_time()
    for _ in range(reads):
        read_table(request)
    return (time.process_time() - start) / reads


def main() -> int:
    worst = 0.0
    print(f"{'':30}{'values':>9}{'seconds':>9}{'values':>9}{'seconds':>9}{'ratio':>7}")
    for case, (make, name, keys) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            requests = []
            for places in PLACES:
                path, content = Path(folder, f"{places}-{name}"), make(places)
                content = content if isinstance(content, bytes) else content.encode()
                path.write_bytes(gzip.compress(content, 1) if name.endswith(".gz") else content)
                requests.append(
                    Request("mortality", "mortality", path, dimensions=("country",)).with_keys(keys)
                )
            # The sizes take turns of equal length, so that a busy machine slows both alike.
            rounds = [[seconds(requests[0], 10), seconds(requests[1], 1)] for _ in range(REPEATS)]
        small, large = map(min, zip(*rounds, strict=True))
        few, many = (places * len(YEARS) * len(AGES) for places in PLACES)
        print(f"{case:30}{few:>9,}{small:>9.3f}{many:>9,}{large:>9.3f}{large / small:>7.1f}")
        worst = max(worst, large / small)
    return int(worst > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
