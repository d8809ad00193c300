"""A section of a page."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Section(NamedTuple):
    """Panels that share a title and a caption."""

    title: str
    caption: str
    panels: "dict[str, Figure]"
    table: Sequence[Sequence[str]] = ()
    """Rows of text below the panels, the heading first."""
    widget: str = ""
    """Safe HTML that the page shows in place of the panels."""
