"""A new folder to edit: a scenario with its tables, for a country, from own files or from an example."""

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from popstep._errors import InputError, require_known
from popstep.results.netcdf import UNFINISHED
from popstep.scenario.examples import example_files
from popstep.starter import download
from popstep.starter.own_scenario import scenario_text
from popstep.starter.own_tables import Files
from popstep.starter.un_scenario import find_migrant_stock, scenario_files
from popstep.starter.wpp import read_places
from popstep.studies.shared.countries import code_of, find_country, name_of
from popstep.tables import Role, fold

_ELSEWHERE = re.compile(r'"(\.\./[^"]+)"')
_SCENARIO, _UNFINISHED = "scenario.toml", f"scenario.toml{UNFINISHED}"


def _vacant(folder: Path) -> Path:
    """A folder that is absent or empty, or that a `new` has left half-made."""
    try:
        taken = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
        if taken and not (folder / _UNFINISHED).is_file():
            raise InputError(f"{folder} already exists, and is left as it is. Name another folder with `-o`.")
    except OSError as error:
        raise InputError(f"{folder} cannot be used: {error.strerror}.") from None
    return folder


def _clear(folder: Path, files: Mapping[str, bytes]) -> None:
    """Empty a half-made folder, if it holds nothing but the beginnings of `files`."""
    found = sorted(folder.iterdir(), key=lambda path: path.name == _UNFINISHED)
    if not all(path.name in files and files[path.name].startswith(path.read_bytes()) for path in found):
        raise InputError(
            f"{folder} was left half-made by an earlier `popstep new`, and holds other files than this one "
            "would write. Delete it, or name another folder with `-o`."
        )
    for path in found:
        path.unlink()


def _write(folder: Path, files: Mapping[str, bytes]) -> Path:
    """Write all the files or none. The scenario comes first, and gets its name only once all are whole."""
    tables = {name: content for name, content in files.items() if name != _SCENARIO}
    files = {_UNFINISHED: files[_SCENARIO], **tables}
    written, is_new = [], not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if (folder / _UNFINISHED).is_file():
            _clear(folder, files)
        for name, content in files.items():
            with (folder / name).open("xb") as file:
                written.append(folder / name)
                file.write(content)
        (folder / _UNFINISHED).rename(folder / _SCENARIO)
    except BaseException as error:
        with suppress(OSError):
            for path in reversed(written):
                path.unlink()
            if is_new:
                folder.rmdir()
        if isinstance(error, OSError):
            raise InputError(f"{folder} cannot be written: {error.strerror}.") from None
        raise
    return folder / _SCENARIO


def _example(name: str) -> dict[str, bytes]:
    """An example's files, with the tables that it borrows from other examples."""
    known = example_files()
    require_known(name, known, f"There is no example '{name}'.")
    home = known[name].parent
    files = {path.name: path.read_bytes() for path in sorted(home.iterdir()) if path.is_file()}

    def borrowed(found: re.Match[str]) -> str:
        path = home / found[1]
        if not path.is_file():
            return found[0]
        content = path.read_bytes()
        copy = path.name if files.get(path.name, content) == content else f"{path.parent.name}-{path.name}"
        files[copy] = content
        return f'"{copy}"'

    scenario = _ELSEWHERE.sub(borrowed, files[_SCENARIO].decode())
    return files | {_SCENARIO: scenario.encode()}


def _slug(name: str) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", fold(name.split("(")[0])))


def _from_own_files(
    files: Mapping[Role, Files],
    changes: Mapping[str, object],
    country: str | int | None,
    target: Path | None,
    tell: Callable[[str], object],
) -> Path:
    code = None if country is None else code_of(str(country))
    if country is not None and code is None:
        raise InputError(
            f"No country is called '{country}'. Each option takes one file: repeat it for the other sex. "
            "Other places are picked by a column, as in `--set population.select.geo=...`."
        )
    title = "My scenario" if code is None else name_of(code)
    target = target or _vacant(Path(_slug(title)))
    return _write(target, {_SCENARIO: scenario_text(files, changes, code, title, target, tell).encode()})


def new(
    country: str | int | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    wpp: str | os.PathLike[str] | None = None,
    all_countries: bool = False,
    probabilistic: bool = False,
    example: str | None = None,
    population: Files | None = None,
    mortality: Files | None = None,
    fertility: Files | None = None,
    immigration: Files | None = None,
    emigration: Files | None = None,
    net_migration: Files | None = None,
    changes: Mapping[str, object] | None = None,
    progress: Callable[[str], object] = lambda message: None,
) -> Path:
    """Write a folder with a commented scenario and plain tables, and return the scenario's path.

    `country` is a name, an ISO code or the UN's number. Its tables come from the World Population Prospects
    2024, downloaded once into a cache, or from `wpp`, a folder with the text files of wpp2024 or wpp2019.
    Its foreign-born come from the UN's migrant stock. `all_countries` gives one scenario with a country
    dimension, and `probabilistic` adds draws within the UN's intervals. `example` copies a bundled example.

    `population` and the five arguments after it make the scenario from your own files instead. Each is a
    path, or a list of one for each sex, or `{"female": ..., "male": ...}` if the files do not say which is
    which. `changes` gives what no file says, by dotted keys, and `country` picks among several places.

    The folder is `output`, or is named for the country; one that holds anything is never touched.
    `progress` is called with a sentence for each download and each thing worth knowing.
    """
    sections: dict[Role, Files | None] = {
        "population": population,
        "mortality": mortality,
        "fertility": fertility,
        "immigration": immigration,
        "emigration": emigration,
        "net_migration": net_migration,
    }
    own = {role: files for role, files in sections.items() if files is not None}
    if (country is not None or bool(own)) + all_countries + (example is not None) != 1:
        raise InputError(
            "Give exactly one of a country, `--all`, `--from EXAMPLE` and files of your own "
            "(`--population`, `--mortality`, `--fertility`)."
        )
    if changes and not own:
        raise InputError("`--set` goes with files of your own. Edit the new scenario, or give it to `run`.")
    if (wpp is not None or probabilistic) and (own or example is not None):
        flag = "--probabilistic" if probabilistic else "--wpp"
        raise InputError(f"`{flag}` is for the UN's data, and has no use with `--from` or files of your own.")
    target = None if output is None else _vacant(Path(output))
    if own:
        return _from_own_files(own, changes or {}, country, target, progress)
    if example is not None:
        files = _example(example)
        return _write(target or _vacant(Path(example)), files)

    sources = [download.WPP, *[download.BOUNDS] * probabilistic, download.MIGRANT_STOCK]
    downloads = download.Downloads(sources if wpp is None else [], progress)
    # One small file settles the name before the large ones are fetched.
    folder = downloads.fetch(download.WPP, "tfr.txt") if wpp is None else Path(wpp)
    places, revision = read_places(folder)
    code = None if all_countries else find_country(str(country), places, progress)
    target = target or _vacant(Path("world" if code is None else _slug(places[code]) or str(code)))
    for source in sources[:-1]:
        downloads.fetch(source)
    stock = find_migrant_stock(None if wpp is None else folder, downloads)
    texts = scenario_files(folder, revision, places, code, stock, probabilistic, progress)
    return _write(target, {file: text.encode() for file, text in texts.items()})
