"""Files to labelled tables: the plain layout, the usual publishers' files, and most others."""

from popstep.tables.inspection import Inspection, inspect_file
from popstep.tables.model import Request, Table
from popstep.tables.read import read_table

__all__ = ["Inspection", "Request", "Table", "inspect_file", "read_table"]
