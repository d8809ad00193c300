"""`python -m qcabench` is the `qcabench` command."""

import sys

from qcabench.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
