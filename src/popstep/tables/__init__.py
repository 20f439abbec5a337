"""Files to labelled tables: the plain layout, the usual publishers' files, and most others."""

from popstep.tables.cells.words import fold, key
from popstep.tables.downloads import publisher_of
from popstep.tables.figures import unit_for_tfr
from popstep.tables.formats import is_text_file
from popstep.tables.inspection.findings import Inspection
from popstep.tables.inspection.suggestion import inspect_file, with_tables
from popstep.tables.read import find_tables, read_table
from popstep.tables.table import STAY, Request, Role, Table
from popstep.tables.toml_text import toml_value

__all__ = ["STAY", "Inspection", "Request", "Role", "Table", "inspect_file", "read_table", "with_tables"]
__all__ += ["find_tables", "fold", "is_text_file", "key", "publisher_of", "toml_value", "unit_for_tfr"]
