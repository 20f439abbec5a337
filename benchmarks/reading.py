"""Reading ten times the rows takes at most twelve times as long.

Run `python benchmarks/reading.py`. It writes made-up files, and exits with 1 if a ratio is above the limit.
"""

import gzip
import sys
import tempfile
import time
from pathlib import Path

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


CASES = {
    "plain layout": (plain, "rates.csv", {}),
    "titles, decimal commas": (german, "raten.csv", {}),
    "UN CSV, gzipped, one country": (un, "un.csv.gz", {"Location": "P7"}),
    "wpp text, years across": (wpp, "mxF.txt", {}),
}


def seconds(request: Request, reads: int) -> float:
    start = time.process_time()
    for _ in range(reads):
        read_table(request)
    return (time.process_time() - start) / reads


def main() -> int:
    worst = 0.0
    print(f"{'':30}{'values':>9}{'seconds':>9}{'values':>9}{'seconds':>9}{'ratio':>7}")
    for case, (make, name, select) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            requests = []
            for places in PLACES:
                path, content = Path(folder, f"{places}-{name}"), make(places).encode()
                path.write_bytes(gzip.compress(content, 1) if name.endswith(".gz") else content)
                requests.append(Request("mortality", "mortality", path, select, dimensions=("country",)))
            # The sizes take turns of equal length, so that a busy machine slows both alike.
            rounds = [[seconds(requests[0], 10), seconds(requests[1], 1)] for _ in range(REPEATS)]
        small, large = map(min, zip(*rounds, strict=True))
        few, many = (places * len(YEARS) * len(AGES) for places in PLACES)
        print(f"{case:30}{few:>9,}{small:>9.3f}{many:>9,}{large:>9.3f}{large / small:>7.1f}")
        worst = max(worst, large / small)
    return int(worst > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
