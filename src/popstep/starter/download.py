"""The UN's files: fetched once, checked, and kept in a cache."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from popstep._errors import InputError
from popstep.starter.fetching import fetch


class Pin(NamedTuple):
    """What a file must be."""

    blob_hash: str
    size: int
    """In bytes, roughly: it serves only to say how much is to come."""


@dataclass(frozen=True)
class Repository:
    """Files of one fixed commit of a repository."""

    name: str
    """Their folder in the cache."""
    url: str
    files: Mapping[str, Pin]

    @property
    def folder(self) -> Path:
        from platformdirs import user_cache_dir

        return Path(os.environ.get("POPSTEP_CACHE") or user_cache_dir("popstep")) / self.name

    @property
    def address(self) -> str:
        return (os.environ.get("POPSTEP_WPP_URL") or self.url).rstrip("/")

    def lacking(self) -> list[str]:
        """The files that the cache does not hold whole."""
        return [name for name, pin in self.files.items() if not _is_whole(self.folder / name, pin)]


_WPP_URL = "https://raw.githubusercontent.com/PPgp/wpp2024/2da7768ae64fc74105d3f9e98f9a74d37b62f99a/data-raw"
WPP = Repository(
    "wpp2024",
    _WPP_URL,
    {
        "tfr.txt": Pin("6855302572b08558a061cb819ea3fb259e0e6bda", 200_000),
        "tfrprojMed.txt": Pin("cf30c1b59bfe59dd379f92f9e3edfeb0f44bbb7e", 208_966),
        "sexRatio.txt": Pin("a4a820e6199e072a63faa0a2bab4370d37d858be", 300_000),
        "percentASFR.txt": Pin("45e38e9e18cefb9d341b8ec62bd842614ec25309", 18_000_000),
        "popF.txt": Pin("0b98dca6a83e85624c1507bd93ff0ad9a306500b", 14_000_000),
        "popM.txt": Pin("08b75613772e89132d065b321aa9910bb3d6c9b5", 14_000_000),
        "mxF.txt": Pin("49805ecd18dce9393b83d0b8d79727544390a099", 49_000_000),
        "mxM.txt": Pin("27364327790d0091615b88d24fe80e31625ebd04", 49_000_000),
        "migrationFproj.txt": Pin("912205892638e9757935321579d7ac4b3dc6b2f0", 13_000_000),
        "migrationMproj.txt": Pin("884cea991ab005c9861cabfd4b4289bec0fc4c28", 13_000_000),
    },
)
BOUNDS = Repository(
    "wpp2024",
    _WPP_URL,
    {
        "tfrproj80l.txt": Pin("bf08612ba600bdca6a9e26d9977e129ee80374eb", 140_312),
        "tfrproj80u.txt": Pin("e638ad79cfa1c4bd08524c1f3758c6588a171397", 140_309),
        "e0Fproj80l.txt": Pin("00e8d86d1d3d8d3789fc7a3cb218e268d7aad98b", 163_045),
        "e0Fproj80u.txt": Pin("10b8bf817da0bff2377b2e99035d0ce71412f2c5", 162_900),
        "e0Mproj80l.txt": Pin("c4907b706ef1b1034f99785de2d8769b66a11c90", 163_112),
        "e0Mproj80u.txt": Pin("90289c4d46aa5121cdb566d5b003e5f39ca074d6", 163_053),
        "migrationproj80l.txt": Pin("b2f86699734f0b8877fbf397f5b663a061b7f104", 190_842),
        "migrationproj80u.txt": Pin("359a211f7378317a438e4dca5e6b1c2b0b09b3e5", 170_123),
    },
)
MIGRANT_STOCK = Repository(
    "migrant-stock-2019",
    "https://raw.githubusercontent.com/DiTo97/international-migrant-stock-1990-2020/"
    "ee19be9368c02bc0370ef7a5aedbf732a53ae210/dashboard/app/data/csv",
    {
        "migrants_by_age_and_sex_total.csv": Pin("2e93aff0bbf04df24d4253e15f66394a6fb58ad1", 582_096),
        "total_population_by_age_and_sex.csv": Pin("7f3975a0b16bbcca53d0cb1399990f17ff32997e", 1_143_916),
    },
)


def blob_hash(path: Path) -> str:
    """The name that git gives to a file's content."""
    prefix = b"blob %d\0" % path.stat().st_size
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.sha1(prefix, usedforsecurity=False)).hexdigest()


def _is_whole(path: Path, pin: Pin) -> bool:
    return path.is_file() and blob_hash(path) == pin.blob_hash


def _megabytes(size: int) -> str:
    return f"{size / 1e6:.{0 if size >= 1e7 else 1}f}"


_on_bytes: ContextVar[Callable[[int, int], object]] = ContextVar("on_bytes", default=lambda done, total: None)


@contextmanager
def counting_bytes(show: Callable[[int, int], object]) -> Iterator[None]:
    """Meanwhile, downloads call `show` with their bytes so far and an estimate of them all."""
    token = _on_bytes.set(show)
    try:
        yield
    finally:
        _on_bytes.reset(token)


class Downloads:
    """All that the cache lacks of some sources. Its size is told before the first byte is asked for."""

    def __init__(self, sources: Sequence[Repository], tell: Callable[[str], object]) -> None:
        self._tell, self._on_bytes = tell, _on_bytes.get()
        self._to_come = {name: source.files[name].size for source in sources for name in source.lacking()}
        self._done, self._begun = 0, False

    def fetch(self, source: Repository, *names: str) -> Path:
        """The source's folder in the cache, once it holds these files whole, or all if none is named."""
        for name in [name for name in names or source.files if name in self._to_come]:
            self._fetch(source, name)
        return source.folder

    def _fetch(self, source: Repository, name: str) -> None:
        total = _megabytes(max(self._done + sum(self._to_come.values()), 100_000))
        if not self._begun:
            self._tell(f"About {total} MB of the UN's files are downloaded, once, to {source.folder.parent}.")
            self._begun = True
        self._tell(f"Downloading {name} ({_megabytes(self._done)} of about {total} MB done)")
        target, expected = source.folder / name, self._to_come.pop(name)
        rest = sum(self._to_come.values())

        def arrived(size: int) -> None:
            self._on_bytes(self._done + size, self._done + max(size, expected) + rest)

        is_whole = partial(_is_whole, pin=source.files[name])
        if cause := fetch(f"{source.address}/{name}", target, is_whole, arrived, self._tell):
            lacking = [name, *(other for other in source.files if other in self._to_come)]
            self._on_bytes(self._done, self._done)
            raise InputError(
                f"{name} could not be downloaded ({cause}). Try again, or fetch {', '.join(lacking)} from "
                f"{source.address}/ and put them in {source.folder}. "
                "`--wpp DIR` reads a folder that holds all the files."
            )
        self._done += target.stat().st_size
        self._on_bytes(self._done, self._done + rest)
