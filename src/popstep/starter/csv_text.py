"""A labelled table as a CSV file in the plain layout."""

from itertools import product

import xarray as xr

_SPREADSHEET_ROWS = 1_000_000


def _quoted(label: str) -> str:
    return '"' + label.replace('"', '""') + '"' if "," in label or '"' in label else label


def csv_text(data: xr.DataArray, value: str = "value") -> str:
    """The sexes go across the top. A table without them has one column of numbers, called `value`."""
    if "age" in data.dims:
        labels = [
            f"{age}+" if width > 200 else str(age) if width == 1 else f"{age}-{age + int(width) - 1}"
            for age, width in zip(data["age"].values, data["age_width"].values, strict=True)
        ]
        data = data.drop_vars("age_width").assign_coords(age=labels)
    # Years go across the top where a row for each would be more than a spreadsheet holds.
    across = "year" if data.size > _SPREADSHEET_ROWS and "year" in data.dims else "sex"
    if across not in data.dims:
        data, across = data.expand_dims(column=[value]), "column"
    data = data.transpose(..., across)
    *down, top = ([_quoted(str(label)) for label in data[dim].values] for dim in data.dims)
    numbers = ",".join(["%.12g"] * len(top))
    rows = zip(product(*down), data.to_numpy().reshape(-1, len(top)).tolist(), strict=True)
    lines = [",".join([*labels, numbers % tuple(values)]) for labels, values in rows]
    return "\n".join([",".join([*map(str, data.dims[:-1]), *top]), *lines, ""])
