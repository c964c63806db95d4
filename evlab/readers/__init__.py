"""Everything that touches an input file."""
