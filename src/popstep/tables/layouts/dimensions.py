"""The records of a file that names its dimensions: PC-Axis or JSON-stat."""

from dataclasses import replace

import numpy as np

from popstep.tables.cells.words import part_named
from popstep.tables.formats.cubes import CubeFile
from popstep.tables.layouts.titles import conventions_of, moment_in
from popstep.tables.records import COLUMN, Label, Records


def read(source: CubeFile) -> Records:
    """Each dimension is a label, which `select` knows by its texts and by its codes."""
    labels: dict[str, Label[str]] = {}
    aliases: dict[str, tuple[str, ...]] = {}
    inner, moments = source.size, None
    for dimension in source.dimensions:
        size, name = len(dimension.labels), dimension.name
        inner //= size
        positions = np.tile(np.repeat(np.arange(size, dtype=np.int32), inner), source.size // (size * inner))
        named = {name: dimension.labels, f"{name} code": dimension.codes}
        if len(set(dimension.labels)) < size == len(dimension.codes):  # places that share a name
            named[name] = [
                f"{code} {text}" for code, text in zip(dimension.codes, dimension.labels, strict=True)
            ]
        named = {name: texts for name, texts in named.items() if len(texts) == size}
        aliases[name.casefold()] = tuple(named)
        if part := part_named(name) or dimension.part:
            aliases.setdefault(part, tuple(named))
        facts = {fact: texts for fact, texts in dimension.facts.items() if any(texts)}
        if periods := facts.pop("refperiod", None):
            moments = Label(positions, periods).renamed([moment_in(f"at {text}") for text in periods])
        named |= {f"{name} {fact}": texts for fact, texts in facts.items()}
        labels |= {name: Label(positions, texts).renamed(texts) for name, texts in named.items()}
    if "geo" in aliases:  # as in Eurostat's other formats
        aliases.setdefault("country", aliases["geo"])
    header = labels[COLUMN] = Label(np.zeros(source.size, np.int32), [""])
    conventions = conventions_of(source.titles)
    conventions.decimal, conventions.dash_is_zero = ".", True
    # JSON-stat writes null where a cell does not exist, as for ages that only some years have.
    conventions.sparse = source.layout == "JSON-stat"
    numbers, notes = np.arange(1, source.size + 1), list(source.notes)
    records = Records(
        source, source.layout, source.values, numbers, header, labels, aliases, conventions, notes
    )
    return replace(records, titles=source.titles, moments=moments)
