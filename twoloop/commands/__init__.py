"""One module per command, with `add_arguments(parser)` and `execute(args)`."""
