"""The UN's files are fetched once, checked, and announced."""

import re
import shutil
import ssl
import subprocess
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import popstep
from popstep.starter import download


def test_the_hash_is_gits(write):
    assert download.blob_hash(write(b"")) == "e69de29bb2d1d6434b8b29ae775ad8c2e48c5391"


def test_the_pins_are_those_of_the_real_files(reference):
    folders = {"wpp2024": download.BOUNDS, "un_migrant_stock": download.MIGRANT_STOCK}
    for folder, source in folders.items():
        paths = {name: reference / "data" / folder / name for name in source.files}
        assert {
            n: (download.blob_hash(path), path.stat().st_size) for n, path in paths.items()
        } == source.files


def test_a_country_is_downloaded_once(server, tmp_path):
    popstep.new("Italy")
    count, told = len(server.asked), []
    assert set(server.asked) >= set(download.WPP.files) and len(set(server.asked)) == count
    assert popstep.new("CIV", progress=told.append).parent.name == "cote-d-ivoire"
    assert len(server.asked) == count and "ownload" not in "".join(told)
    (tmp_path / "cache/wpp2024/mxF.txt").write_text("spoilt")
    told.clear()
    popstep.new(380, "again", progress=told.append)
    assert server.asked[count:] == ["mxF.txt"] and told[0].startswith("About 49 MB")


def test_the_size_comes_first_and_then_the_bytes(server, un_files):
    told, counts = [], []
    with download.counting_bytes(lambda *pair: counts.append(pair)):
        popstep.new("Italy", progress=lambda text: told.append((len(server.asked), text)))
    assert told[0][0] == 0 and re.match(r"About 17\d MB", told[0][1])
    done, whole = [pair[0] for pair in counts], sum(len(un_files[name]) for name in server.asked)
    assert done == sorted(done) and done[0] == len(un_files["tfr.txt"]) and counts[-1] == (whole, whole)
    assert counts[0][1] > 170e6 and all(first <= total for first, total in counts)


def test_a_terminal_gets_a_bar_in_bytes(server, command, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    status, _, told = command("new", "Italy")
    assert status == 0 and re.search(r"0\.0/17\d\.\d MB", told)


@pytest.mark.parametrize("fault", ["cut off", "corrupt", "refused"])
def test_a_failed_download_leaves_nothing_behind(server, tmp_path, fault):
    server.faults["mxM.txt"] = fault
    with pytest.raises(popstep.InputError, match=f"mxM.txt could not be downloaded .*{fault}"):
        popstep.new("Italy")
    kept = {path.name for path in (tmp_path / "cache/wpp2024").iterdir()}
    assert kept < set(download.WPP.files) - {"mxM.txt"} and not (tmp_path / "italy").exists()
    server.faults.clear()
    assert popstep.new("Italy").is_file() and server.asked.count("mxF.txt") == 1


def test_offline_says_which_files_to_put_where(tmp_path):
    with pytest.raises(popstep.InputError, match="could not be reached") as caught:
        popstep.new("Italy")
    parts = *download.WPP.files, str(tmp_path / "cache/wpp2024")
    assert [part for part in parts if part not in str(caught.value)] == []


def test_a_near_miss_costs_one_small_download(server):
    with pytest.raises(popstep.InputError, match="Did you mean 'Italy'"):
        popstep.new("Itally")
    assert server.asked == ["tfr.txt"]


@pytest.mark.parametrize(
    ("faults", "pauses"),
    [
        ([(503, ""), "cut off", "hung up"], [1, 2, 4]),
        ([(429, "17")], [17]),
        ([(500, "soon")], [1]),
    ],
)
def test_a_fault_that_may_pass_is_waited_out(server, faults, pauses):
    server.faults["mxM.txt"], told = list(faults), []
    assert popstep.new("Italy", progress=told.append).is_file()
    assert server.pauses == pauses and "".join(told).count("Trying again") == len(pauses)


def test_retry_after_may_be_a_date_and_may_be_too_long(server):
    server.faults["tfr.txt"] = [(429, formatdate(time.time() + 60, usegmt=True)), (429, "3600")]
    with pytest.raises(popstep.InputError, match=r"429.*a wait of 3,600 seconds"):
        popstep.new("Italy")
    assert server.pauses == [pytest.approx(60, abs=30)]


@pytest.mark.parametrize(("fault", "tries"), [("refused", 1), ("corrupt", 1), ((502, ""), 4)])
def test_tries_come_to_an_end(server, fault, tries):
    server.faults["tfr.txt"] = fault
    with pytest.raises(popstep.InputError, match="could not be downloaded"):
        popstep.new("Italy")
    assert len(server.asked) == tries


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_an_untrusted_certificate_is_named(monkeypatch):
    made = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=127.0.0.1 -keyout key.pem -out own.pem"
    subprocess.run(made.split(), check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("own.pem", "key.pem")
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as host:
        host.socket = context.wrap_socket(host.socket, server_side=True)
        threading.Thread(target=host.handle_request, daemon=True).start()
        monkeypatch.setenv("POPSTEP_WPP_URL", f"https://127.0.0.1:{host.server_port}")
        with pytest.raises(popstep.InputError, match=r"certificate is not trusted.*REQUESTS_CA_BUNDLE"):
            popstep.new("Italy")
