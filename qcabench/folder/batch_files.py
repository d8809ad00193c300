"""Which files in `shots/` hold which batch. Sync tools and file managers leave copies under other names."""

import hashlib
import re
from collections import defaultdict
from pathlib import Path

from qcabench.errors import InputError
from qcabench.folder.batch import origin_fields

# Some providers' job ids are longer than a file's name may be.
_LONGEST_SOURCE = 80
_NAME = re.compile(r"([a-z]+-t\d+-[0-9a-f]{8})\.([\w-]+)")


def batch_name(circuit: str, source: str) -> str:
    """That of the file for the batch of this `circuit` from this `source`."""
    return f"{circuit}.{file_name(source)}.npz"


def file_name(name: str) -> str:
    """A job's or source's `name`, as part of a file's."""
    if len(name) > _LONGEST_SOURCE:
        name = f"{name[:32]}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)


def batch_files(shots: Path) -> dict[str, list[Path]]:
    """The files of each batch in the folder `shots`, by the name that we give it. The one to read is first."""
    found: dict[str, list[Path]] = defaultdict(list)
    names_of_contents: dict[tuple[str, str], str] = {}
    for path in sorted(shots.glob("[!.]*.npz"), key=lambda path: (len(path.name), path.name)):
        name, digest = _identity(path)
        if name and digest:
            # A batch of format 1 does not say what it is. Only imports with equal counts differ in a last number alone.
            first = names_of_contents.setdefault((name.split(".")[0], digest), name)
            twin = path.name == name and re.sub(r"-\d+\.npz$", "", name) == re.sub(r"-\d+\.npz$", "", first)
            name = name if twin and ".import-" in name else first
        if name:
            found[name].insert(0 if path.name == name else len(found[name]), path)
    return dict(sorted(found.items()))


def _identity(path: Path) -> tuple[str | None, str | None]:
    """The name that the file should have, and for format 1 a digest of it."""
    named = _NAME.search(path.name)
    name = batch_name(*named.groups()) if named else None
    try:
        fields = origin_fields(path)
    except InputError:
        return name, None  # If it is ours, reading its shots says that it is damaged.
    if "place" in fields:
        return batch_name(fields["circuit"], fields["source"]), None
    return name, hashlib.sha256(path.read_bytes()).hexdigest()
