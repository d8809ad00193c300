"""`python -m qcabench` is the `qcabench` command."""

import sys

from qcabench.cli.main import command_line

if __name__ == "__main__":
    sys.exit(command_line())
