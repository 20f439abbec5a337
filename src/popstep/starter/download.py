"""The World Population Prospects 2024 files: fetched once, checked, and kept in a cache."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from popstep._errors import InputError

URL = "https://raw.githubusercontent.com/PPgp/wpp2024/2da7768ae64fc74105d3f9e98f9a74d37b62f99a/data-raw"
BLOB_HASHES = {
    "tfr.txt": "6855302572b08558a061cb819ea3fb259e0e6bda",
    "tfrprojMed.txt": "cf30c1b59bfe59dd379f92f9e3edfeb0f44bbb7e",
    "sexRatio.txt": "a4a820e6199e072a63faa0a2bab4370d37d858be",
    "percentASFR.txt": "45e38e9e18cefb9d341b8ec62bd842614ec25309",
    "popF.txt": "0b98dca6a83e85624c1507bd93ff0ad9a306500b",
    "popM.txt": "08b75613772e89132d065b321aa9910bb3d6c9b5",
    "mxF.txt": "49805ecd18dce9393b83d0b8d79727544390a099",
    "mxM.txt": "27364327790d0091615b88d24fe80e31625ebd04",
    "migrationFproj.txt": "912205892638e9757935321579d7ac4b3dc6b2f0",
    "migrationMproj.txt": "884cea991ab005c9861cabfd4b4289bec0fc4c28",
}
_TIMEOUT_SECONDS = 30


def blob_hash(path: Path) -> str:
    """The name that git gives to a file's content."""
    prefix = b"blob %d\0" % path.stat().st_size
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.sha1(prefix, usedforsecurity=False)).hexdigest()


def cache_folder() -> Path:
    import pooch

    return Path(os.environ.get("POPSTEP_CACHE") or pooch.os_cache("popstep")) / "wpp2024"


def _is_whole(path: Path, name: str) -> bool:
    return path.is_file() and blob_hash(path) == BLOB_HASHES[name]


def _download(url: str, target: Path) -> str | None:
    """Put a file in place only once it is whole. Gives the cause if that fails."""
    import pooch
    import requests

    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            partial = Path(scratch, target.name)
            pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS, chunk_size=1 << 16)(url, str(partial), None)
            if not _is_whole(partial, target.name):
                return "what arrived is corrupt: its hash is not the published one"
            partial.replace(target)
    except requests.HTTPError as error:
        return f"the server refused it: {error}"
    except requests.exceptions.ChunkedEncodingError:
        return "the download was cut off"
    except requests.RequestException:
        return "the server could not be reached"
    except OSError as error:
        return f"the cache cannot be written: {error.strerror}; POPSTEP_CACHE names another folder"
    return None


def fetch(names: Iterable[str], progress: Callable[[str], object]) -> Path:
    """The cache folder, once it holds these files whole."""
    folder, base = cache_folder(), (os.environ.get("POPSTEP_WPP_URL") or URL).rstrip("/")
    for name in names:
        if _is_whole(folder / name, name):
            continue
        progress(f"Downloading {name} to {folder}")
        if cause := _download(f"{base}/{name}", folder / name):
            lacking = [other for other in BLOB_HASHES if not _is_whole(folder / other, other)]
            raise InputError(
                f"{name} could not be downloaded ({cause}). Try again, or fetch {', '.join(lacking)} "
                f"from {base}/ and put them in {folder}. `--wpp DIR` reads a folder that holds all the files."
            )
    return folder
