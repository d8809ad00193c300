"""Reading text however it was saved, and writing files that are either whole or absent."""

import json
import os
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from qcabench.errors import InputError

# Windows cannot replace a file that is open, as it is for a moment in a virus scanner or a sync tool.
_REPLACE_PAUSES = (0.05, 0.1, 0.25, 0.5, 1.0)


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


def read_record(
    path: Path, kind: type[_Record], migrated: Callable[[Any], Any] = lambda stored: stored
) -> _Record:
    """The record of this `kind` at `path`. If it is of an older format, `migrated` brings its JSON up to date."""
    try:
        return kind.model_validate(migrated(json.loads(path.read_bytes())))
    except InputError:
        raise
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = f"{type(error).__name__}: {error}"
    raise InputError(f"{path} is damaged ({cause}). Restore it from a copy.")


def as_text(content: bytes, errors: str = "strict") -> str:
    """From UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. `errors` is as for `bytes.decode`."""
    return content.decode(json.detect_encoding(content), errors)


def moment(time: str) -> datetime:
    """A `time` in ISO 8601, which is in UTC unless it says otherwise."""
    parsed = datetime.fromisoformat(time)
    return parsed.astimezone(UTC) if parsed.tzinfo else parsed.replace(tzinfo=UTC)
