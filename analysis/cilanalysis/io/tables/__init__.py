"""Tables as people save them: any common encoding, separator and decimal mark, or a workbook.

`read_table` finds the row of headings and reads the columns that the caller chooses from it, so
that a file without them is refused before its rows are read.

Parquet, DataFrames and arrays keep their types. These are refused, naming the row: text in place
of a number, a row with too many cells, a stray quote, a row of totals, and a last row cut short.
"""

from cilanalysis.io.tables.columns import Columns, read_table
from cilanalysis.io.tables.header import Header, is_number
from cilanalysis.io.tables.units import heading_name, unit_named

__all__ = ["Columns", "Header", "heading_name", "is_number", "read_table", "unit_named"]
