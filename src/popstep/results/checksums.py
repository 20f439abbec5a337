"""Checksums of the parts of a result that no equation ties to the rest.

Theory cannot tell that a sweep's labels were swapped, or that a table was doubled whose level rescales it. So
a result holds a checksum of each input and of each set of labels, and one of the figures that end a member's
run. They are by member, so that a selection of members keeps them. The order of the dimensions, the members
and the regions does not matter. They show a slip, and are no defence against a forger.
"""

import zlib
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from popstep._memo import Memo
from popstep.results.text import each_label, text_labels
from popstep.results.variables import INPUT_CHECKSUM, attributes

_PARTS = f"{INPUT_CHECKSUM}_of"
_AT_ONCE = 100_000
AT_THE_END = ("converged_year", "regime", "distance_to_limit", "growth_rate", "regional_growth_rate")
"""What `final_checksum` covers. Of the growth rates, it takes the last year's."""

Variables = Mapping[Any, xr.Variable]


def input_checksums(
    variables: Variables, members: Mapping[str, int], memo: Memo
) -> tuple[Variables, Variables]:
    """The variable that holds the checksums of all these, and its coordinate."""
    parts, dims = sorted(map(str, variables)), list(members)
    values = np.empty((*members.values(), len(parts)), np.int32)
    for place, name in enumerate(parts):
        made_from = variables[name], variables.get("region"), dims
        values[..., place] = memo.get(
            ("checksum", name), made_from, partial(_checksum, variables, name, dims)
        )
    values.flags.writeable = False
    labels = memo.get(_PARTS, parts, lambda: text_labels(xr.Variable(_PARTS, parts, attributes(_PARTS))))
    checksums = xr.Variable((*members, _PARTS), values, attributes(INPUT_CHECKSUM))
    return {INPUT_CHECKSUM: checksums}, {_PARTS: labels}


def changed_parts(result: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """Each input or set of labels that is not as it was stored; and whether that is so, for each member."""
    variables, members = result.variables, dict(result.variables["converged_year"].sizes)
    stored = variables[INPUT_CHECKSUM]
    stored = stored.set_dims({**members, _PARTS: stored.sizes[_PARTS]}).values
    for place, name in enumerate(map(str, variables[_PARTS].values)):
        if name in variables:
            changed = _checksum(variables, name, list(members)) != stored[..., place]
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


def _checksum(variables: Variables, name: str, members: Sequence[Hashable]) -> np.ndarray:
    """A variable's bits, summed over a member's cells with an odd weight for each place or region.

    It has an axis for each of the `members`' dimensions, of length 1 where the variable lacks it.
    """
    variable = variables[name]
    cells = [dim for dim in variable.dims if dim not in members]
    order = [variable.dims.index(dim) for dim in (*members, *cells) if dim in variable.dims]
    values = variable.values.transpose(order)
    weights = [_weights(str(dim), variable.sizes[dim]) for dim in cells]
    if "region" in cells:
        weights[cells.index("region")] = _region_weights(tuple(variables["region"].values.tolist()))
    sums = np.ravel(_weighted(values, weights))
    return _short(_mixed(sums)).reshape([variable.sizes.get(dim, 1) for dim in members])


def _weighted(values: np.ndarray, weights: list[np.ndarray]) -> np.ndarray:
    """The sum of the bits over the last axes, each with its `weights`. A large array is taken in slabs."""
    if values.size <= _AT_ONCE or values.ndim == 1:
        return reduce(np.matmul, reversed(weights), _bits(values))
    inner = weights[1:] if values.ndim == len(weights) else weights
    rows = _AT_ONCE * len(values) // values.size
    if rows:
        slabs = [_weighted(values[first : first + rows], inner) for first in range(0, len(values), rows)]
    else:
        slabs = [_weighted(row, inner)[None] for row in values]
    sums = np.concatenate(slabs)
    return sums if inner is weights else sums @ weights[0]


@lru_cache(maxsize=64)
def _weights(dim: str, length: int) -> np.ndarray:
    return _mixed(np.arange(length, dtype=np.uint64) * np.uint64(zlib.crc32(dim.encode()))) | np.uint64(1)


@lru_cache(maxsize=4)
def _region_weights(labels: tuple[object, ...]) -> np.ndarray:
    return _mixed(_bits(np.array(labels))) | np.uint64(1)


def _bits(values: np.ndarray) -> np.ndarray:
    """Numbers, whatever their type, or text, as 64 bits each. All NaNs are one."""
    if values.dtype.kind not in "biuf":
        values = each_label(lambda label: zlib.crc32(label.encode()), values).astype(np.int64)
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
