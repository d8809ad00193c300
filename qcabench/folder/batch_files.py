"""Which files in `shots/` hold which batch. Sync tools and file managers leave copies under other names."""

import hashlib
import re

# Some providers' job ids are longer than a file's name may be.
_LONGEST_SOURCE = 80
# Finds the circuit and the source in the name of a batch's file, or of a copy of it.
BATCH_NAME = re.compile(r"([a-z]+-t\d+-[0-9a-f]{8})\.([\w-]+)")


def batch_name(circuit: str, source: str) -> str:
    """That of the file for the batch of this `circuit` from this `source`."""
    return f"{circuit}.{file_name(source)}.npz"


def file_name(name: str) -> str:
    """A job's or source's `name`, as part of a file's."""
    if len(name) > _LONGEST_SOURCE:
        name = f"{name[:32]}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)
