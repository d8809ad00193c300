"""The command line: one thin module per command, imported only when called."""
