"""The foreign-born share of each age and sex, from the UN's International Migrant Stock 2019."""

from collections.abc import Container, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from popstep._errors import InputError
from popstep.studies.shared.countries import FIRST_REGION, code_of
from popstep.tables import key

MIGRANTS, EVERYONE = "migrants_by_age_and_sex_total.csv", "total_population_by_age_and_sex.csv"
_AGES = np.arange(0, 80, 5)
_GROUPS = [*(f"{age}-{age + 4}" for age in _AGES[:-1]), f"{_AGES[-1]}+"]
_CELLS = [f"{group}_({sex})" for sex in "fm" for group in _GROUPS]
_TOTAL = "Total_(mf)"

# By the column "Type of data" (C; C and B; I) of the UN's workbook UN_MigrantStockByAgeAndSex_2019.xlsx,
# which the downloaded files lack.
_CITIZENS = (
    20, 48, 104, 136, 140, 156, 203, 226, 266, 368, 392, 400, 410, 414, 418, 426, 434, 450, 458, 462, 478,
    480, 496, 504, 512, 520, 566, 598, 608, 634, 654, 674, 678, 682, 704, 740, 760, 768, 784, 788, 798, 887,
)  # fmt: skip
_CAVEATS: dict[str, Container[int]] = {
    "The UN counts foreign citizens, not the foreign-born, in {}: the naturalised are missing, and children "
    "born there to foreigners may be counted.": _CITIZENS,
    "The UN counts partly foreign citizens, and partly the foreign-born, in {}.": (204, 324, 384),
    "The UN had no count of migrants in {}, and imputed one.": (70, 232, 336, 408, 706, 732),
    "The migrant stock of {} includes those born in another of its countries.": range(FIRST_REGION, 10_000),
}


def _read(path: Path, years: list[int] | None = None) -> tuple[list[int], dict[str, np.ndarray]]:
    """The years, and each place's figures by year: its cells, then its total. NaN stands for none."""
    try:
        table = pd.read_csv(path, na_values="..").dropna(subset=["Year", "Destination"])
        table = table.astype({"Year": int, "Destination": str}).set_index(["Destination", "Year"])
        names, years = table.index.unique(0), years or sorted(table.index.unique(1))
        grid = table[[*_CELLS, _TOTAL]].reindex(pd.MultiIndex.from_product([names, years]))
        figures = grid.to_numpy(float).reshape(len(names), len(years), -1)
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{path}: not in the layout of the UN's migrant stock: {error}") from None
    if (figures < 0).any():
        raise InputError(f"{path}: {names[(figures < 0).any(axis=(1, 2))][0]} has a negative figure.")
    return years, dict(zip(names, figures, strict=True))


def _structures(population: xr.DataArray) -> dict[str, np.ndarray]:
    """By country, the share of the whole that each of the stock's cells has in a population."""
    people = population.sel(sex=["female", "male"]).transpose("country", "sex", "age").to_numpy()
    groups = np.searchsorted(_AGES, population["age"].values, side="right") - 1
    cells = (people @ np.eye(len(_AGES))[groups]).reshape(len(people), -1)
    return dict(zip(population["country"].values, cells / cells.sum(axis=1, keepdims=True), strict=True))


def _shares(
    migrants: np.ndarray, everyone: np.ndarray, structure: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """One place's shares by year and cell, NaN if it has none, and what was assumed for them."""
    is_spread = np.isnan(everyone[:, :-1])
    people = 1000 * np.where(is_spread, everyone[:, -1:] * structure, everyone[:, :-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.where(migrants[:, :-1] == 0, 0, migrants[:, :-1] / people)
    assumed = {
        "The migrant stock has no population by age for {}: its total was spread like that of the start.": (
            is_spread
        ),
        "Years without a migrant stock took the shares of the next year with one, in {}.": np.isnan(shares),
        "Foreign-born shares above 1 were cut to 1 in {}.": shares > 1,
    }
    filled = pd.DataFrame(shares).bfill().ffill().to_numpy() if np.isnan(shares).any() else shares
    return np.minimum(filled, 1), [text for text, where in assumed.items() if where.any()]


def foreign_born_shares(
    folder: Path, places: Mapping[int, str], population: xr.DataArray
) -> tuple[xr.DataArray, list[str]]:
    """Shares by country, year, sex and age, zero where the UN has none; and what a user should know of them.

    They are migrants over the same source's population. For the smallest countries it gives only a total,
    which is spread like `population`, a table by country, sex and age.
    """
    years, migrants = _read(folder / MIGRANTS)
    everyone, structures = _read(folder / EVERYONE, years)[1], _structures(population)
    named = [name for name in migrants if name in everyone]
    by_name, by_code = {key(name): name for name in named}, {code_of(name): name for name in named}
    shares = np.zeros((len(places), len(years), len(_CELLS)))
    concerns: dict[str, list[str]] = {}
    for row, (code, place) in zip(shares, places.items(), strict=True):
        said = ["The UN has no migrant stock by age for {}, where the immigrant group starts empty."]
        if name := by_name.get(key(place)) or by_code.get(code):
            found, assumed = _shares(migrants[name], everyone[name], structures[place])
            if not np.isnan(found).any():
                row[:] = found
                said = [text for text, codes in _CAVEATS.items() if code in codes] + assumed
        for text in said:
            concerns.setdefault(text, []).append(place)
    labels = {"country": list(places.values()), "year": years, "sex": ["female", "male"], "age": _AGES}
    data = xr.DataArray(shares.reshape(len(places), len(years), 2, -1), labels)
    notes = [text.format("; ".join(names)) for text, names in concerns.items()]
    return data.assign_coords(age_width=("age", np.append(np.diff(_AGES), np.inf))), notes
