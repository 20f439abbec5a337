"""One run's comparison in a few rows and sentences, for the command and the report."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

_YEARS, _BANDS, _PARTS = 10, 8, 10
_COLUMNS = ["result", "table", "error", "relative"]


def persons(value: float, sign: str = "") -> str:
    digits = 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2
    return f"{value:{sign}z,.{digits}f}" if np.isfinite(value) else "-"


def percent(share: float, sign: str = "") -> str:
    digits = 2 if abs(share) >= 1e-3 else 4
    return f"{share:{sign}z.{digits}%}" if np.isfinite(share) else "-"


def age_label(first: float, end: float) -> str:
    return f"{first:.0f}" + ("+" if end == np.inf else "" if end == first + 1 else f"-{end - 1:.0f}")


def _row(label: object, cells: xr.Dataset) -> list[str]:
    result, table = (float(cells[name].sum(min_count=1)) for name in ("projected", "published"))
    relative = result / table - 1 if table else np.nan
    return [str(label), persons(result), persons(table), persons(result - table, "+"), percent(relative, "+")]


def error_tables(found: xr.Dataset) -> Iterator[list[list[str]]]:
    """The totals of some years; then the last year by broad ages, sex, group and the regions furthest off."""
    cells, years = found[["projected", "published"]], found["year"].values
    gap = next(
        gap for gap in np.outer(10 ** np.arange(7), [1, 2, 5]).flat if (years % gap == 0).sum() <= _YEARS
    )
    shown = np.union1d(years[years % gap == 0], years[[0, -1]])
    by_cell = found["error"].ndim > 1
    yield [
        ["year", *_COLUMNS, *["largest in a cell"] * by_cell],
        *[
            _row(year, cells.sel(year=year))
            + [persons(found["largest_cell_error"].sel(year=year).item())] * by_cell
            for year in shown
        ],
    ]
    last = cells.isel(year=-1)
    if "age" in found.dims:
        ages = found["age"].values
        width = next(width for width in (1, 5, 10, 20, 50) if len(np.unique(ages // width)) <= _BANDS)
        starts = np.unique(ages // width, return_index=True)[1]
        bounds = np.append(ages, ages[-1] + found["age_width"].values[-1])
        bands = zip(starts, [*starts[1:], len(ages)], strict=True)
        rows = [_row(age_label(bounds[a], bounds[b]), last.isel(age=slice(a, b))) for a, b in bands]
        yield [[f"age in {years[-1]}", *_COLUMNS], *rows]
    for dim in ("sex", "group", "region"):
        if found.sizes.get(dim, 0) > 1:
            furthest = np.argsort(-abs(found[f"error_by_{dim}"].isel(year=-1).values), kind="stable")[:_PARTS]
            rows = [_row(found[dim].values[i], last.isel({dim: i})) for i in np.sort(furthest)]
            some = f", the {_PARTS} furthest off" * (found.sizes[dim] > _PARTS)
            yield [[f"{dim} in {years[-1]}{some}", *_COLUMNS], *rows]


def verdict(found: xr.Dataset) -> list[str]:
    """The largest errors, and where they are."""
    worst = found.isel(year=int(np.nanargmax(abs(found["total_error"].values))))
    total = persons(worst["total_error"].item(), "+")
    share = percent(worst["total_relative_error"].item(), "+")
    lines = [f"The largest error in a total is {total} ({share}), in {worst['year'].item()}."]
    if found.sizes["year"] > 1:
        mean = percent(found["mean_absolute_relative_error"].item())
        lines.append(f"Over the {found.sizes['year']:,} years, the total is off by {mean} on average.")
    if (errors := found["error"]).ndim > 1:
        cell = errors[np.unravel_index(np.nanargmax(abs(errors.values)), errors.shape)]
        place = [str(cell[dim].item()) for dim in errors.dims if dim != "age"]
        if "age" in errors.dims:
            place.append(
                "age " + age_label(cell["age"].item(), cell["age"].item() + cell["age_width"].item())
            )
        lines.append(f"The largest error in a cell is {persons(cell.item(), '+')}: {', '.join(place)}.")
    return lines
