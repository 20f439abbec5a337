"""Where a Scenario pickled by 1.0 looks for the class of its tables."""

from popstep.tables.table import Table

__all__ = ["Table"]
