"""The command line: flags and printing. It imports nothing heavy until a command runs."""
