"""Checksums of the parts of a result that no equation ties to the rest.

Theory cannot tell that a sweep's labels were swapped, or that a table was doubled whose level rescales it. So
a result holds a checksum of each input and of each set of labels, and one of the figures that end a member's
run. They are by member, so that a selection of members keeps them. The order of the dimensions, the members
and the regions does not matter. They show a slip, and are no defence against a forger.
"""

import zlib
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from popstep.results.variables import FINAL_CHECKSUM, INPUT_CHECKSUM, attributes

_PARTS = f"{INPUT_CHECKSUM}_of"
AT_THE_END = ("converged_year", "regime", "distance_to_limit", "growth_rate", "regional_growth_rate")
"""What `FINAL_CHECKSUM` covers. Of the growth rates, it takes the last year's."""


def with_input_checksums(result: xr.Dataset) -> xr.Dataset:
    """A result's skeleton, with the checksums of its inputs and labels."""
    members = dict(result.variables[FINAL_CHECKSUM].sizes)
    inputs = [name for name in map(str, result.data_vars) if name.startswith("input_")]
    parts = sorted([*inputs, *map(str, result.coords)])
    values = np.stack([_checksum(result, name, members) for name in parts], -1)
    values.flags.writeable = False
    labels = xr.Variable(_PARTS, parts, attributes(_PARTS), {"dtype": "S1"})
    checksums = xr.Variable((*members, _PARTS), values, attributes(INPUT_CHECKSUM))
    return result.assign({INPUT_CHECKSUM: checksums}).assign_coords({_PARTS: labels})


def changed_parts(result: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """Each input or set of labels that is not as it was stored; and whether that is so, for each member."""
    members = dict(result.variables["converged_year"].sizes)
    stored = result.variables[INPUT_CHECKSUM]
    stored = stored.set_dims({**members, _PARTS: stored.sizes[_PARTS]}).values
    for place, name in enumerate(map(str, result.variables[_PARTS].values)):
        if name in result.variables:
            changed = _checksum(result, name, members) != stored[..., place]
        else:  # A selection of members may drop their labels.
            changed = np.full(stored.shape[:-1], name.startswith("input_"))
        if changed.any():
            yield name, changed.ravel()


def final_checksum(figures: Sequence[np.ndarray]) -> np.ndarray:
    """Of some arrays with the members first."""
    members = len(figures[0])
    bits = _mixed(_bits(np.concatenate([one.reshape(members, -1) for one in figures], 1, dtype=np.float64)))
    # The values of one array have the same weight, so that regions may be reordered.
    weights = np.arange(1, 2 * len(figures), 2, dtype=np.uint64).repeat(
        [one.size // members for one in figures]
    )
    return _short(bits @ weights)


def _checksum(result: xr.Dataset, name: str, members: Mapping[Hashable, int]) -> np.ndarray:
    """A variable's bits, summed over a member's cells with an odd weight for each place or region."""
    variable = result.variables[name]
    sums = _bits(variable.values)
    for axis, dim in reversed(list(enumerate(variable.dims))):
        if dim in members:
            continue
        if dim == "region":
            places = _bits(result.variables[dim].values)
        else:
            places = np.arange(sums.shape[axis], dtype=np.uint64) * np.uint64(zlib.crc32(str(dim).encode()))
        sums = np.tensordot(sums, _mixed(places) | np.uint64(1), (axis, 0))
    own = [dim for dim in variable.dims if dim in members]
    return xr.Variable(own, _short(_mixed(sums.ravel())).reshape(sums.shape)).set_dims(members).values


def _bits(values: np.ndarray) -> np.ndarray:
    """Numbers, whatever their type, or text, as 64 bits each. All NaNs are one."""
    if values.dtype.kind not in "biuf":
        values = np.reshape([zlib.crc32(str(label).encode()) for label in values.flat], values.shape)
    bits = np.where(np.isnan(values), np.nan, values).astype(np.float64, copy=False).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    return bits


def _mixed(bits: np.ndarray) -> np.ndarray:
    """Every bit tells on all the others. The constants are those of the generator SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _short(bits: np.ndarray) -> np.ndarray:
    """31 bits, which R's integers and any float hold exactly."""
    return (bits >> np.uint64(33)).astype(np.int32)
