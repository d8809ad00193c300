"""A second process that draws the page of a command. It loads Matplotlib on another core while the command works."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from qcabench.version import code_digest

if TYPE_CHECKING:
    from qcabench.result.run import Result

_waiting: list["subprocess.Popen[bytes]"] = []


@contextmanager
def started() -> Iterator[None]:
    """Keep such a process ready for one page, while the block runs."""
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # Idle ones spin, and slow the command.
    with suppress(OSError):
        _waiting.append(
            subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=one_thread)
        )
    try:
        yield
    finally:
        while _waiting:
            with _waiting.pop() as process:
                process.kill()


def drawn_page(report: "Result", key: str) -> str:
    """`report_page` of this `report` and `key`. If no process is ready, or it fails, the page is drawn here."""
    if _waiting:
        process = _waiting.pop()
        page = process.communicate(f"{key}\n{report.model_dump_json()}".encode())[0]
        if not process.returncode:
            return page.decode()
    from qcabench.report.page import report_page

    return report_page(report, key)


def _serve() -> None:
    import gc

    gc.disable()  # It lives for one page.
    from qcabench.report.page import report_page, warm_up
    from qcabench.result.run import Result

    warm_up()
    Result.model_rebuild()
    code, key = code_digest(), sys.stdin.buffer.readline().decode().strip()
    if not key.endswith(code):  # The command has ended, or runs another copy of the package.
        sys.exit(1)
    sys.stdout.buffer.write(report_page(Result.model_validate_json(sys.stdin.buffer.read()), key).encode())
    gc.freeze()


if __name__ == "__main__":
    _serve()
