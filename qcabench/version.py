"""Which release this is, and which code."""

import hashlib
from pathlib import Path

VERSION = "1.2.0"


def code_digest() -> str:
    """It changes with any edit of the package, so what other code stored is never taken for current."""
    package = Path(__file__).parent
    paths = sorted(path for pattern in ("*.py", "*.j2", "*.js") for path in package.rglob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]
