"""Text in a NetCDF file.

Labels are stored as arrays of UTF-8 characters, which xarray and R's ncdf4 give back as text. HDF5's own
variable-length strings, which formats 1 and 2 have, can crash a process that opens their file twice.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr


def is_text(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "OU"


def readable(text: str) -> str:
    """Text that UTF-8 can hold. The bytes of a file's name that are not UTF-8 are read as Latin-1."""
    return re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), text)


def each_label(function: Callable[[str], object], labels: np.ndarray) -> np.ndarray:
    """`function` of each label as text. It is called once for one that repeats, as the ends of moves do."""
    texts = list(map(str, labels.ravel().tolist() if labels.dtype.kind in "OU" else labels.flat))
    found = {text: function(text) for text in dict.fromkeys(texts)}
    return np.array([found[text] for text in texts] or np.zeros(0, str)).reshape(labels.shape)


def as_stored(attributes: Mapping[Any, object]) -> dict[str, object]:
    """Text as bytes, of which netCDF4 makes characters even beyond ASCII."""
    return {
        key: readable(value).encode() if isinstance(value, str) else value
        for key, value in attributes.items()
    }


def as_characters(variable: xr.Variable) -> xr.Variable:
    """A variable of text with one more dimension, along which each label's bytes lie."""
    encoded = each_label(str.encode, variable.values).astype("S")
    length = encoded.dtype.itemsize
    characters = encoded.view("S1").reshape(*variable.shape, length)
    return xr.Variable(
        (*variable.dims, f"string{length}"), characters, variable.attrs | {"_Encoding": "utf-8"}
    )


def text_labels(labels: xr.Variable) -> xr.Variable:
    """Text as NumPy's own, with the encoding under which a user's `to_netcdf` writes characters too."""
    if not is_text(labels):
        return labels
    values = each_label(readable, labels.values)
    return xr.Variable(labels.dims, values, labels.attrs, {"dtype": "S1"})


def with_text_labels(dataset: xr.Dataset) -> xr.Dataset:
    """xarray gives a file's characters back as objects."""
    coords = {name: dataset.variables[name] for name in dataset.coords}
    converted = dataset.assign_coords(
        {name: text_labels(one) for name, one in coords.items() if is_text(one)}
    )
    converted.set_close(dataset.close)
    return converted
