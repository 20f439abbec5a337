"""A table's total, TFR or e0, whether that can be right, and a sketch of its ages in text."""

import re

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.demography.life_table import life_table
from popstep.tables.cells.ages import Ages
from popstep.tables.cells.words import fold
from popstep.tables.table import Table

TFR_RANGE = 0.5, 9.5
E0_RANGE = 15.0, 105.0
_PER = (1e2, 1e3, 1e4, 1e5)
_RATES = "rate|asfr|ziffer|ta[usx]+[ao]?\\b|cijfer|tal\\b|kvot|luku"
_BIRTHS = "birth|geb[ou]r|naiss|nac[ei]|nasc|nati\\b|fod[dt]|synty|number|count"
_ROWS, _BAR = 11, 22


def one_table(table: Table, year: int = -1, summed: bool = False) -> xr.DataArray:
    """The values by sex and age in the year at a position: over all places if `summed`, else of the first."""
    data = table.data.isel(year=year, missing_dims="ignore")
    others = [dim for dim in data.dims if dim not in ("sex", "age")]
    return data.sum(others, keep_attrs=True) if summed and others else data.isel(dict.fromkeys(others, 0))


def tfr(data: xr.DataArray) -> float:
    return float((data * data["age_width"]).sum())


def e0(data: xr.DataArray, measure: str) -> dict[str, float]:
    """Life expectancy at birth by sex. It is NaN where no life table can be made."""
    sexes = list(map(str, data["sex"].values)) if "sex" in data.dims else ["both"]
    values = np.atleast_2d(data.values)[:, data["age"].values >= 0]
    ages, width = data["age"].values[-values.shape[1] :], float(data["age_width"][-1])
    step = int(ages[1]) if measure == "Sx" and len(ages) > 1 else 1
    try:
        female = [sex != "male" for sex in sexes]
        made = life_table(
            values, ages, measure, step=step, open_age=max(int(ages[-1]), 1), female=female, last_width=width
        )
    except InputError:
        return dict.fromkeys(sexes, np.nan)
    return dict(zip(sexes, made.life_expectancy.tolist(), strict=True))


def unit_for_tfr(found: float) -> float | None:
    """The unit under which rates that give this TFR would give a usual one."""
    return next((1 / per for per in _PER if 0.85 <= found / per <= 8.5), None)


def likely_unit(table: Table, role: str, words: str) -> float | None:
    """The factor that would give a table a usual size, if it has none. `words` are its titles and headers."""
    data = one_table(table, summed=role == "population")
    if role == "population":
        # The doubt that a run would raise, and larger figures with just the decimals of thousands.
        thousands = (
            data.mean() < 1e4
            and (data % 1).any()
            and np.allclose(data, data.round(1), rtol=0, atol=1e-9)
            and (data * 2 % 1).any()
        )
        return 1000.0 if table.doubts or (thousands and table.unit == 1) else None
    if role == "fertility" and tfr(data) > TFR_RANGE[1]:
        # Some power of ten makes any number of births look like a TFR.
        unit, is_rate = unit_for_tfr(tfr(data)), re.search(_RATES, fold(words))
        is_count = re.search(_BIRTHS, fold(words)) or (unit and unit < 1e-3)
        return unit if is_rate or not is_count or (data % 1).any() else None
    if role == "mortality" and table.measure == "mx" and data["age"][-1] >= 50 and data.max() > 7:
        fits = [per for per in _PER if all(45 < years < 95 for years in e0(data / per, "mx").values())]
        return 1 / (1e3 if 1e3 in fits else fits[-1]) if fits else None
    return None


def implausible(table: Table, role: str) -> list[str]:
    """What cannot be true of a table in this role."""
    data = one_table(table, summed=role == "population")
    found: list[str] = []
    if "age" not in data.dims:
        return found
    ages, old = data["age"].values, data["age"].values[-1] >= 50
    if role == "fertility" and data.sizes["age"] > 2 and not TFR_RANGE[0] <= tfr(data) <= TFR_RANGE[1]:
        found.append(f"A TFR of {tfr(data):,.4g} is implausible. These may be births, or in another `unit`.")
    if "migration" in role and table.unit == 1 and 0 < abs(one_table(table)).max() < 1:
        rate = ', or `measure = "rate"`' * (role == "emigration")
        found.append(f"These look like shares or rates, and not persons. Set `total`{rate}.")
    if role == "mortality" and old:
        expected = e0(data, str(table.measure)).values()
        if odd := [years for years in expected if not E0_RANGE[0] <= years <= E0_RANGE[1]]:
            found.append(f"A life expectancy of {odd[0]:.1f} is implausible. Check `measure` and `unit`.")
    if role == "population" and old:
        people = data.sum("sex") if "sex" in data.dims else data
        if people[ages >= 60].sum() > 0.7 * people.sum() and ages[-1] >= 75:
            found.append("Most are over 60, as among deaths. Is this a population?")
        if (
            any(abs(data.sum() / table.unit - whole) < 0.005 * whole for whole in (1, 100, 200))
            and (data / table.unit % 1).any()
        ):
            found.append("The values add up like shares. Set `total` to the number of people.")
    if (
        role == "net_migration"
        and data.sizes.get("sex") == 2
        and (data[0] * data[1] < 0).all()
        and len(set(np.sign(data.values[0]))) == 1
        and len(ages) > 3
    ):
        found.append("One sex is negative at every age, as in the data for a pyramid. Remove the signs.")
    if role == "population" and old and data.sizes.get("sex") == 2 and data.sum() > 1e5:
        women, men = data.values
        if women[0] > men[0] and men[-1] > 1.2 * women[-1] and ages[-1] >= 80:
            found.append("Girls outnumber boys, and old men old women: the sexes may be swapped.")
    return found


def sketch(table: Table, role: str) -> str:
    """Bars for about ten groups of ages, the oldest on top: men to the left, and women to the right."""
    data = one_table(table, summed=role == "population" or "migration" in role)
    if "age" not in data.dims or data.sizes["age"] < 2:
        return ""
    ages, widths = data["age"].values, data["age_width"].values
    ends, values = ages + widths, np.atleast_2d(data.values)
    span = next(years for years in (1, 2, 5, 10, 20, 50) if ages[-1] - ages[0] <= years * _ROWS)
    firsts = np.unique(np.maximum(ages, 0) // span, return_index=True)[1]
    weights = np.where(np.isfinite(widths), widths, span)
    years = np.add.reduceat(weights, firsts)
    is_count = role == "population" or "migration" in role
    sums = np.add.reduceat(np.nan_to_num(values) * (1 if is_count else weights), firsts, axis=1)
    shown = sums if is_count else sums / years
    heights = np.abs(sums / years)
    scale = "persons" if is_count else str(table.measure or "mean")
    if table.measure in ("mx", "qx") and role == "mortality":
        heights, scale = np.log10(np.maximum(heights * 1e5, 1)), f"{scale}, log scale"
    bars = np.rint(_BAR * heights / (heights.max() or 1)).astype(int)
    lines = []
    for i, (first, last) in enumerate(zip(firsts, [*firsts[1:] - 1, -1], strict=True)):
        label = str(Ages(max(int(ages[first]), 0), ends[last]))
        texts = [f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}" for x in shown[:, i]]
        marks = [("-" if x < 0 else "#") * n for x, n in zip(shown[:, i], bars[:, i], strict=True)]
        left = f"{texts[1]:>12} {marks[1]:>{_BAR}}" if len(texts) > 1 else ""
        lines.append(f"{left} {label:^7} {marks[0]:<{_BAR}} {texts[0]}")
    sexes = list(map(str, data["sex"].values)) if "sex" in data.dims else [""]
    left = f"{sexes[1]:>{_BAR + 13}}" if len(sexes) > 1 else ""
    return "\n".join([f"{left} {'age':^7} {f'{sexes[0]} ({scale})'.strip()}", *lines[::-1]])
