"""Everything that touches an input file."""

from evlab.released import on_first_use

__getattr__ = on_first_use(__name__)
