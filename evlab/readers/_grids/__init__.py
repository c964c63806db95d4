"""The steps of `read_network`: a file becomes a draft of plain tables, and the draft becomes a canonical net."""
