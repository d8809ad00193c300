"""Progress bars and notices, on standard error."""

import logging
import sys
from collections.abc import Iterable, Sequence
from typing import TypeVar

_Item = TypeVar("_Item")

log = logging.getLogger("qcabench")


def track(items: Sequence[_Item], description: str) -> Iterable[_Item]:
    """Iterate with a bar on a terminal, and with one notice elsewhere."""
    if not (sys.stderr and sys.stderr.isatty()):
        if items:
            log.info("%s (%d)", description, len(items))
        return items
    import rich.progress
    from rich.console import Console

    return rich.progress.track(items, description, console=Console(stderr=True), transient=True)
