"""Tables as people save them: CSV, Excel or JSON."""

from evlab.readers.tables.table import Table, read_table, read_text

__all__ = ["Table", "read_table", "read_text"]
