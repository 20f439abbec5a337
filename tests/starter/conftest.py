"""Invented files in the UN's layouts, and a server on loopback that can cut off or corrupt one of them."""

import hashlib
import socket
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from popstep.starter import download, fetching

PLACES = {900: "World", 380: "Italy", 384: "Côte d'Ivoire", 344: "China, Hong Kong SAR"}


def wpp_table(years, ages, value):
    header = ["country_code", "country", *(["age"] if ages else []), *years]
    rows = [
        [code, name, *([age] if ages else []), *(value(age, year) for year in years)]
        for code, name in PLACES.items()
        for age in ages or [None]
    ]
    return "".join("\t".join(map(str, row)) + "\n" for row in [header, *rows]).encode()


def stock_files():
    """Of 1,000 people in a cell, Italy has 100 + age migrant women in 2019, half that in 1990, and 50 men.

    Hong Kong, under another name, has 400 in each cell, no ages for its 64,000 people, and nothing in 1990.
    """
    groups = [*(f"{age}-{age + 4}" for age in range(0, 75, 5)), "75+", "Total"]
    header = ["Year", "Destination", *(f"{group}_({sex})" for sex in ("mf", "m", "f") for group in groups)]

    def row(year, name, men, women):
        sexes = [[m + f for m, f in zip(men, women, strict=True)], men, women]
        return [year, name, *(cell for cells in sexes for cell in (*cells, sum(cells)))]

    migrants = [
        row(1990, "Italy", [50] * 16, [(100 + age) / 2 for age in range(0, 80, 5)]),
        [1990, "Hong Kong", *[".."] * 51],
        row(2019, "Italy", [50] * 16, [100 + age for age in range(0, 80, 5)]),
        row(2019, "Hong Kong", [400] * 16, [400] * 16),
    ]
    everyone = [row(year, "Italy", [1] * 16, [1] * 16) for year in (1990.0, 2019.0)]
    everyone += [[year, "Hong Kong", *[".."] * 16, 64, *[".."] * 34] for year in (1990.0, 2019.0)]
    return {
        name: "".join(",".join(map(str, cells)) + "\n" for cells in [header, *rows, [""] * 53]).encode()
        for name, rows in zip(download.MIGRANT_STOCK.files, (migrants, everyone), strict=True)
    }


@pytest.fixture(scope="session")
def un_files():
    years, ages = [2023, 2024, 2025], range(101)
    files = {
        "tfr.txt": wpp_table([2022, 2023], None, lambda age, year: 1.25),
        "tfrprojMed.txt": wpp_table(years[1:], None, lambda age, year: year - 2022.5),
        "sexRatio.txt": wpp_table(years, None, lambda age, year: 1.06),
        "percentASFR.txt": wpp_table(years, range(20, 40), lambda age, year: 5),
    }
    for sex in "FM":
        files[f"pop{sex}.txt"] = wpp_table([2022, 2023], ages, lambda age, year: year - 2020.5)
        files[f"mx{sex}.txt"] = wpp_table(years, ages, lambda age, year: round(1e-4 * 1.09**age, 8))
        files[f"migration{sex}proj.txt"] = wpp_table(years, ages, lambda age, year: 0.012)
    for side, sign in (("l", -1), ("u", 1)):
        bounds = {"tfr": (2, 0.75), "e0F": (72, 4), "e0M": (73, 5), "migration": (2.4, 1)}
        for stem, (middle, half) in bounds.items():
            bound = middle + sign * half
            files[f"{stem}proj80{side}.txt"] = wpp_table(years[1:], None, lambda age, year, x=bound: x)
    return files | stock_files()


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """A cache of its own, and a loopback port that refuses every connection."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("POPSTEP_WPP_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("POPSTEP_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.chdir(tmp_path)
        yield


@pytest.fixture
def server(monkeypatch, offline, un_files):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.lstrip("/")
            host.asked.append(name)
            fault, content = host.faults.get(name), un_files[name]
            if isinstance(fault, list):  # One for each try, and then none.
                fault = fault.pop(0) if fault else None
            if fault == "hung up":
                return
            if isinstance(fault, tuple):
                self.send_response(fault[0])
                self.send_header("Retry-After", fault[1])
                self.end_headers()
                return
            self.send_response(404 if fault == "refused" else 200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(
                {"cut off": content[:100], "corrupt": content.replace(b"1", b"2")}.get(fault, content)
            )

        def log_message(self, *_):
            pass

    def pinned(name, pin):
        data = un_files[name]
        return pin._replace(blob_hash=hashlib.sha1(b"blob %d\0%s" % (len(data), data)).hexdigest())

    host = HTTPServer(("127.0.0.1", 0), Handler)
    host.asked, host.faults, host.pauses = [], {}, []
    monkeypatch.setattr(fetching, "time", SimpleNamespace(sleep=host.pauses.append))
    for title in ("WPP", "BOUNDS", "MIGRANT_STOCK"):
        source = getattr(download, title)
        pins = {name: pinned(name, pin) for name, pin in source.files.items()}
        monkeypatch.setattr(download, title, replace(source, files=pins))
    monkeypatch.setenv("POPSTEP_WPP_URL", f"http://127.0.0.1:{host.server_port}/")
    threading.Thread(target=host.serve_forever, args=(0.01,), daemon=True).start()
    yield host
    host.shutdown()
    host.server_close()


@pytest.fixture
def wpp(tmp_path, un_files):
    (tmp_path / "wpp").mkdir()
    for name, content in un_files.items():
        (tmp_path / "wpp" / name).write_bytes(content)
    return tmp_path / "wpp"
