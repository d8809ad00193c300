"""Refuses every connection and name look-up but those to the tests' own servers on loopback.

Subprocesses load this through PYTHONPATH. The ports come from QCABENCH_TEST_PORTS, where * allows any.
"""

import os
import sys


class ForbiddenConnection(BaseException):
    """Not an Exception, because IBM's client swallows those."""


def refuse_outsiders(event, arguments):
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host, port = arguments[1][:2]
    elif event == "socket.getaddrinfo":
        host, port = arguments[:2]
    elif event in ("socket.gethostbyname", "socket.gethostbyaddr"):
        host, port = arguments[0], None
    else:
        return
    ports = os.environ.get("QCABENCH_TEST_PORTS", "").split()
    if host != "127.0.0.1" or (port and "*" not in ports and str(port) not in ports):
        raise ForbiddenConnection(f"{event} to {host}:{port}")


sys.addaudithook(refuse_outsiders)
