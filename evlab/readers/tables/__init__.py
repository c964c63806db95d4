"""Tables as people save them: CSV, Excel or JSON."""

from typing import TYPE_CHECKING

from evlab import on_first_use

if TYPE_CHECKING:
    from evlab.readers.tables.table import Table, read_table, read_text

__all__ = ["Table", "read_table", "read_text"]

# So that checking a study's keys does not wait for pandas.
__getattr__ = on_first_use(__name__, Table="table", read_table="table", read_text="table")
