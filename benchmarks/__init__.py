"""Scripts that measure the docs' figures. Run one from the checkout, as in `python -m benchmarks.validation`."""

import sys
from pathlib import Path

# They measure on the simulated devices that the tests use.
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
