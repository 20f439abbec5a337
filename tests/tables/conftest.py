import gzip

import pytest

from popstep._errors import InputError
from popstep.tables import Request, read_table


@pytest.fixture
def write(tmp_path):
    """Saves text, bytes, or rows for a workbook, and gives the path."""

    def write(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        if name.endswith(".xlsx"):
            import openpyxl

            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in (content if isinstance(content, dict) else {"Sheet1": content}).items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
            return path
        data = content if isinstance(content, bytes) else content.encode(encoding)
        path.write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
        return path

    return write


@pytest.fixture
def read(write):
    """Reads a path, or text that is first saved, as the table of a role."""

    def read(role, content, name="table.csv", **keys):
        file = write(content, name) if isinstance(content, str | bytes | list) else content
        return read_table(Request(role, role, file, **keys))

    return read


@pytest.fixture
def refusal(read):
    """The message with which a table is refused."""

    def refusal(*args, **keys):
        with pytest.raises(InputError) as caught:
            read(*args, **keys)
        return str(caught.value)

    return refusal
