"""Progress bars and notices, on standard error."""

import logging
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

_Item = TypeVar("_Item")

log = logging.getLogger("qcabench")


# Work that may be short says nothing in a log until it has taken this many seconds.
_PATIENCE = 1.0


def track(items: Sequence[_Item], description: str, quietly: bool = False) -> Iterator[_Item]:
    """Iterate over `items` with a bar on a terminal, and elsewhere with one notice of their `description`.

    If it goes `quietly`, the notice is left out of work that ends within a second.
    """
    if sys.stderr and sys.stderr.isatty():
        import rich.progress
        from rich.console import Console

        yield from rich.progress.track(items, description, console=Console(stderr=True), transient=True)
    elif quietly:
        with notice_if_slow(f"{description} ({len(items)})"):
            yield from items
    elif items:
        log.info("%s (%d)", description, len(items))
        yield from items


@contextmanager
def notice_if_slow(text: str) -> Iterator[None]:
    """Log this `text` if the block takes over a second."""
    timer = threading.Timer(_PATIENCE, log.info, ("%s", text))
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
