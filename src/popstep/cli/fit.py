"""`popstep fit`: mortality, or the path of the TFR or of net migration, from their past."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import popstep
from popstep._errors import InputError
from popstep._shell import quoted
from popstep.cli.console import say, say_json, say_members, say_table, tell
from popstep.cli.options import Json, argument, option, output_to, parsed_changes

if TYPE_CHECKING:
    import xarray as xr

_TABLES = ("deaths", "exposures", "series")
_LEVELS = {"tfr": ("fertility", "tfr"), "net_migration": ("net_migration", "total")}
_YEARS_AHEAD = (0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 45, 70, 100)


def fit(
    file: Annotated[Path, argument("FILE", "Deaths, with or without exposures; death rates; or a series.")],
    exposures: Annotated[
        Path | None, argument("[EXPOSURES]", "Or populations on 1 January, or death rates.")
    ] = None,
    of: Annotated[str, option("WHAT", "What the file is of: mortality, tfr or net_migration.")] = "mortality",
    ages: Annotated[str | None, option("FIRST-LAST", "As in 55-89.")] = None,
    years: Annotated[str | None, option("FIRST-LAST", "As in 1950-2019, or 1950-.")] = None,
    coherent: Annotated[bool, typer.Option("--coherent", help="Sexes and regions share one trend.")] = False,
    jump_off: Annotated[
        str, option("RATES", "Start from the last year's fitted or observed rates.")
    ] = "fitted",
    holdout: Annotated[
        int | None, option("N", "Also refit without the last N years, and forecast them.")
    ] = None,
    changes: Annotated[
        list[str] | None, option("KEY=VALUE", "How to read the files, as in select.Code=NOR.", "--set")
    ] = None,
    output: Annotated[Path | None, output_to("FIT.nc", "Save the fit, for a scenario.")] = None,
    as_json: Json = False,
) -> None:
    """Fit Lee-Carter mortality, or a random path of the TFR or of net migration, to the past."""
    span = _span("--years", years)
    if of == "mortality":
        tables = _table("deaths", file, changes), exposures and _table("exposures", exposures, changes)
        try:
            found = popstep.fit_mortality(
                *tables,
                ages=_span("--ages", ages),
                years=span,
                coherent=coherent,
                jump_off=jump_off,
                holdout=holdout,
            )
        except InputError as error:
            if exposures or not re.search(r"\bages?\b|fertility|^exposures", str(error)) or ages:
                raise
            raise InputError(f"{error}\nFor a series, add --of tfr or --of net_migration.") from None
    elif of not in _LEVELS:
        raise InputError(f"--of: should be mortality, tfr or net_migration (found {of!r}).")
    elif exposures or ages or coherent or jump_off != "fitted":
        raise InputError(f"--of {of}: a second file, --ages, --coherent and --jump-off are for mortality.")
    else:
        found = popstep.fit_path(_table("series", file, changes), of, years=span, holdout=holdout)
    if output:
        _save(found, output)
    if as_json:
        say_json(found)
    else:
        _say_fit(found, output)
    if output:
        tell(f"Wrote {output}")


def _span(option: str, text: str | None) -> list[int | None] | None:
    if text is not None and not (found := re.fullmatch(r"(\d{0,6})\s*[-:]\s*(\d{0,6})", text)):
        raise InputError(f"{option}: should be FIRST-LAST, either of which may be left out (found {text!r}).")
    return None if text is None or found is None else [int(end) if end else None for end in found.groups()]


def _table(name: str, file: Path, changes: list[str] | None) -> dict[str, object]:
    """A file with its keys. A key is for every file, unless it begins with the name of one."""
    from popstep.scenario.keys.dotted import put

    keys: dict[str, object] = {"file": file}
    for key, value in parsed_changes(changes).items():
        parts = key.split(".")
        if parts[0] == name or parts[0] not in _TABLES:
            keys = put(keys, parts[parts[0] == name :] or parts, value, rivals=False)
    return keys


def _save(found: "xr.Dataset", path: Path) -> None:
    from popstep.output.files import written_whole
    from popstep.results.netcdf import write_file

    if path.suffix.lower() != ".nc":
        raise InputError(f"{path}: a fit is NetCDF, so its name should end in .nc.")
    with written_whole(path, [found], lambda _: True) as partial:
        write_file(found, partial)


def _say_columns(columns: "dict[str, xr.DataArray]") -> None:
    import xarray as xr

    arrays = dict(zip(columns, xr.broadcast(*columns.values()), strict=True))
    if next(iter(arrays.values())).ndim:
        say_members({name: array.reset_coords(drop=True) for name, array in arrays.items()})
    else:
        say_table([[name, array.item()] for name, array in arrays.items()])


def _say_fit(found: "xr.Dataset", output: Path | None) -> None:
    years, is_path = found["year"].values, "of" in found.attrs
    ages = "" if is_path else f", ages {found['age'].values[0]} to {found['age'].values[-1]}"
    say(f"{found.attrs['title']}, {years[0]} to {years[-1]}{ages}\n")
    if is_path:
        _say_columns({name: found[name] for name in ("mean", "sd", "autocorrelation")})
    else:
        name = "common_k" if "common_k" in found else "k"
        ends = {f"{name} in {year}": found[name].sel(year=year) for year in years[[0, -1]]}
        rest = ("drift", "sd", "autocorrelation", "deviance")
        _say_columns(ends | {name: found[name] for name in rest if name in found})
        _say_forecast(found, output)
    if "holdout_year" in found.dims:
        _say_holdout(found, found.attrs["of"] if is_path else f"life expectancy at {found['age'].values[0]}")
    if notes := found.attrs["notes"].splitlines():
        say("\nInputs")
        say_table([[note] for note in notes])
    if is_path and not found["mean"].ndim:
        say("\nIn a scenario:\n\n" + _path_lines(found))
    elif not is_path and found["age"][0] == 0:
        from popstep.tables import toml_value

        say("\nIn a scenario:")
        say(f"\n[mortality]\nfit = {toml_value(output.as_posix() if output else 'fit.nc')}")
        say(f"improvement_until = {years[-1] + 75}\n")
        say('[random]\ndraws = 1000\n"mortality.k_shift" = {}')


def _say_forecast(found: "xr.Dataset", output: Path | None) -> None:
    last = int(found["year"][-1])
    tables = popstep.rates(found, [last, last + 20, last + 50])
    age = 65 if "e65" in tables and "e0" not in tables else tables["age"].values[0]
    left = tables["ex"].sel(age=age)
    say(f"\nThe forecast of the {left.attrs['long_name'].replace('the age', f'age {age}')}\n")
    _say_columns({f"in {year}": left.sel(year=year) for year in tables["year"].values})
    saved = "" if output else "Save the fit with -o fit.nc. "
    say(f"\n{saved}For its life tables: popstep export {quoted(output or 'fit.nc')} -o life-tables.csv")


def _say_holdout(found: "xr.Dataset", what: str) -> None:
    years = found["holdout_year"].values

    def shares(name: str) -> "dict[str, xr.DataArray]":
        return {f"within the {p:.0%} interval": found[name].sel(interval=p) for p in found["interval"].values}

    say(f"\nRefitted without {years[0]} to {years[-1]}: the forecast of {what} in those years\n")
    errors = {"mean error": found["holdout_bias"], "mean absolute error": found["holdout_error"]}
    _say_columns(errors | shares("holdout_coverage"))
    if "holdout_rate_error" in found:
        say("\nThe forecast of the death rates by age\n")
        _say_columns(
            {"mean absolute error of the log": found["holdout_rate_error"]} | shares("holdout_rate_coverage")
        )


def _path_lines(found: "xr.Dataset") -> str:
    """A level that returns from the last value to the mean, and the deviations round it."""
    section, key = _LEVELS[found.attrs["of"]]
    mean, sd, kept = (found[name].item() for name in ("mean", "sd", "autocorrelation"))
    year, last = int(found["year"][-1]), found["observed"].values[-1]
    form = ".3f" if key == "tfr" else ".0f"
    ahead = [n for n in _YEARS_AHEAD if abs(kept) ** (n / 2) > 0.03 or n < 2]
    path = ", ".join(f"{year + n} = {mean + kept**n * (last - mean):{form}}" for n in ahead)
    adjust = '\nadjust = "add"' if key == "total" else ""
    deviations = f'"{section}.{key}" = {{ sd = {sd:{form}}, autocorrelation = {kept:.3f} }}'
    return f"[{section}]\n{key} = {{ {path} }}{adjust}\n\n[random]\ndraws = 1000\n{deviations}"
