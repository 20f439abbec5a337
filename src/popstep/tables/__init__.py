"""Files to labelled tables: the plain layout, the usual publishers' files, and most others."""

from popstep.tables.model import Request, Table
from popstep.tables.read import read_table

__all__ = ["Request", "Table", "read_table"]
