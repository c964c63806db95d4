"""A module for each command in `evlab.cli.COMMANDS`, with `add_arguments(parser)` and `run(args) -> int`."""
