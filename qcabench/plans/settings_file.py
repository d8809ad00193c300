"""Reading settings from a TOML file, as people type one."""

import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from qcabench.errors import InputError
from qcabench.storage import as_text


def read_settings_file(path: Path, names: Collection[str]) -> dict[str, Any]:
    """The values at `path`, unchecked. A first line that starts with none of these `names` is a title."""
    try:
        table = _parse_toml(as_text(path.read_bytes()), names)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not Unicode text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not TOML: {error}. Write one `name = value` on each line.") from None
    settings: dict[str, Any] = {}
    for heading, entry in table.items():
        for key, value in (entry if isinstance(entry, dict) else {heading: entry}).items():
            name = key.strip().lower().replace("-", "_")
            name = "paulis" if name == "pauli" else name
            if name == "no_twirl":
                name, value = "twirl", str(value).lower() not in ("true", "yes", "1")
            if name in settings:
                raise InputError(f"{path} sets {name} twice. Keep one.")
            settings[name] = value
    return settings


def _parse_toml(text: str, names: Collection[str]) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        lines = [re.sub(r"[\u00a0\u202f]", " ", line).strip().rstrip(";") for line in text.splitlines()]
    # Forgive what people type: a title, no-break spaces, closing semicolons, curly quotes and unquoted words.
    first = next((row for row, line in enumerate(lines) if re.search(r"=|^\[", line)), 0)
    for row, line in enumerate(lines):
        if row < first:
            if re.match(r"\W*(\w*)", line.lower().replace("-", "_"))[1] not in names:  # type: ignore[index]
                lines[row] = ""
        elif not _is_toml(line) and (match := re.fullmatch(r"([^=#]+)=\s*([^#]*?)[\s;]*(#.*)?", line)):
            if not match[2].startswith("[") or match[2].endswith("]"):
                lines[row] = f"{match[1]}= '{match[2].strip('“”‘’')}'"
    return tomllib.loads("\n".join(lines))


def _is_toml(line: str) -> bool:
    try:
        tomllib.loads(line)
    except tomllib.TOMLDecodeError:
        return False
    return True
