"""The templates of the pages. Every value is escaped, and the one script is allowed by its hash."""

import base64
import hashlib
import re
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from qcabench.report import wording
from qcabench.report.notation import percent
from qcabench.report.style import rendered


def render(template: str, **values: Any) -> Markup:
    """The HTML of the `template` of this name, filled with these `values`."""
    return Markup(_environment().get_template(f"{template}.html.j2").render(**values))


def load_templates() -> None:
    """Compile them all now, and not when each is first needed."""
    for name in _environment().list_templates(["j2"]):
        _environment().get_template(name)


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("qcabench.report")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    environment.filters["with_code"] = _with_code
    folder = files("qcabench.report") / "templates"
    script = '"use strict";\n' + "".join(
        (folder / name).read_text(encoding="utf-8") for name in ("map.js", "parts.js")
    )
    environment.globals |= {
        "wording": wording,
        "percent": percent,
        "image_source": _image_source,
        "script": Markup(script),
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    return environment


def _with_code(text: str) -> Markup:
    """The `text`, with what stands between backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _image_source(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(_compact(rendered(figure, "svg"))).decode()


def _compact(svg: bytes) -> bytes:
    """Without Matplotlib's indentation, and with places to a hundredth of a point. That is a third smaller."""
    return re.sub(rb"(?<=[ \"][\d-])(\d*\.\d\d)\d+(?=[ \"][^<>]*>)", rb"\1", re.sub(rb"\s*\n\s*", b" ", svg))
