"""Holding a run folder against other commands."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from qcabench.progress import log

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees the lock on `folder` if the process dies. A drive with no locks gets a marker file instead."""
    folder.mkdir(parents=True, exist_ok=True)
    path, marker = folder / ".lock", folder / ".lock-marker"
    by_system = _takes_locks(path)
    lock = filelock.FileLock(path) if by_system else filelock.SoftFileLock(marker)
    try:
        lock.acquire(timeout=0.2)
    except filelock.Timeout:
        stale = "" if by_system else f" If none is running, one was killed: delete {marker}."
        log.warning("Another command is using %s. Waiting for it to finish.%s", folder, stale)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _takes_locks(path: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("a") as stream:
        try:
            fcntl.flock(stream.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True
