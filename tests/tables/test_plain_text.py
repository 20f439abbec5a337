"""Text that is split without a CSV reader has the cells and line numbers that the reader gives."""

import io

from hypothesis import example, given
from hypothesis import strategies as st

from popstep.tables.formats.source import TextCells
from popstep.tables.formats.text import _numbered, _plain_grid, _split

cells = st.text(" \ta1.\xa0\x0c", max_size=3)
rows = st.integers(1, 3).flatmap(
    lambda width: st.lists(st.lists(cells, min_size=width, max_size=width), min_size=1)
)


@given(rows, st.sampled_from(",;|"), st.sampled_from(["", "\n", "\n\n"]))
@example([["age", "value"], ["", " "], ["0", " 5"]], ",", "\n")
def test_a_plain_grid_equals_the_csv_readers(rows, separator, end):
    text = "\n".join(map(separator.join, rows)) + end
    plain, read = (
        _plain_grid(text, separator),
        TextCells.of(_numbered(_split(io.StringIO(text), separator)), ""),
    )
    assert plain.cells.tolist() == read.cells.tolist()
    assert plain.lines.tolist() == read.lines.tolist()


def test_quotes_and_ragged_rows_are_left_to_the_reader():
    for text in ('a,"b,c"\n1,2,3', "a,b\n1\n2,3,4", "a,b\n\n1,2", "a,b\n1,\0"):
        assert _plain_grid(text, ",") is None
