"""The one reader of users' tables: data to fit, ensembles, edge lists and individuals."""

from epicross.model.tables.options import TableOptions
from epicross.model.tables.reading import TableLike, read_table
from epicross.model.tables.table import Times, UserTable

__all__ = ["TableLike", "TableOptions", "Times", "UserTable", "read_table"]
