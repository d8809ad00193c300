"""Reading text however it was saved, and writing files that are either whole or absent."""

import codecs
import os
import secrets
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from qcabench.errors import InputError

# Windows cannot replace a file that is open, as it is for a moment in a virus scanner or a sync tool.
_REPLACE_PAUSES = (0.05, 0.1, 0.25, 0.5, 1.0)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Record(BaseModel):
    """Something stored as JSON."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


_Record = TypeVar("_Record", bound=Record)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def seconds_since(moment: str) -> float:
    """How long ago the `moment` that `now` gave is."""
    return (datetime.now(UTC) - datetime.fromisoformat(moment)).total_seconds()


def write_file(path: Path, content: bytes | str, durable: bool = True) -> None:
    """Put this `content` at `path`. If it is to be `durable`, wait until it would survive a power cut."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            if durable:
                os.fsync(stream.fileno())
        _replace(temporary, path)
    except OSError as error:
        # The user knows the file that was to be written, and not our temporary one.
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _replace(temporary: Path, path: Path) -> None:
    for pause in _REPLACE_PAUSES:
        try:
            temporary.replace(path)
            return
        except PermissionError:
            time.sleep(pause)
    temporary.replace(path)


def write_record(path: Path, record: Record) -> None:
    write_file(path, record.model_dump_json(indent=1) + "\n")


def read_record(path: Path, kind: type[_Record]) -> _Record:
    try:
        return kind.model_validate_json(as_utf8(path.read_bytes()))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"{path} is damaged ({place}: {first['msg']}). Restore it from a copy.") from None


def as_utf8(content: bytes) -> bytes:
    """UTF-8 without a byte-order mark, from UTF-8, UTF-16 or UTF-32."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and len(content) > 1 and (content[0] == 0) != (content[1] == 0):
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    if encoding:
        content = content.decode(encoding, errors="replace").encode()
    return content[len(codecs.BOM_UTF8) :] if content.startswith(codecs.BOM_UTF8) else content


def moment(time: str) -> datetime:
    """A `time` in ISO 8601, which is in UTC unless it says otherwise."""
    parsed = datetime.fromisoformat(time)
    return parsed.astimezone(UTC) if parsed.tzinfo else parsed.replace(tzinfo=UTC)
