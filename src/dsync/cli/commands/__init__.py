"""One module a command. A function's signature and docstring are also its manual page."""
