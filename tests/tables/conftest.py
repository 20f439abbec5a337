import pytest

from popstep._errors import InputError
from popstep.tables import Request, read_table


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
