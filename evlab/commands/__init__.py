"""A module for each command in `evlab.commands.cli.COMMANDS`, with `add_arguments(parser)` and `run(args) -> int`."""
