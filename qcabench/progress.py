"""Progress bars and notices, on standard error."""

import logging
from collections.abc import Iterable, Sequence
from typing import TypeVar

_Item = TypeVar("_Item")

log = logging.getLogger("qcabench")


def track(items: Sequence[_Item], description: str) -> Iterable[_Item]:
    """Iterate with a bar on a terminal, and with one notice elsewhere."""
    import rich.progress
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        if items:
            log.info("%s (%d)", description, len(items))
        return items
    return rich.progress.track(items, description, console=console, transient=True)
