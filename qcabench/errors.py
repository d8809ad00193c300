"""The errors that qcabench raises on purpose."""

from typing import Any


class InputError(ValueError):
    """The request cannot be met as given. The message names the cause and the remedy.

    Example:
        >>> import qcabench
        >>> qcabench.Automaton(5, "ring")
        Traceback (most recent call last):
        qcabench.errors.InputError: A ring needs an even number of qubits, at least 4, not 5. ...
    """


class ServiceError(RuntimeError):
    """A backend or the network failed. Nothing is lost, and the same call can be tried again.

    Example:
        >>> import qcabench
        >>> run = qcabench.plan("runs/retried", backend="gaussian", noise="1%", qubits=6, suite="quick")
        >>> try:
        ...     status = run.submit()
        ... except qcabench.ServiceError:
        ...     status = run.submit()  # It sends only what is still missing.
        >>> status["to_submit"]
        0
    """


class AlertError(Exception):
    """A run failed the test that `fail_above` or `fail_if_worse` set.

    Args:
        message: What failed.
        result: The report or the comparison, which is kept as `result`.

    Example:
        >>> import qcabench
        >>> try:
        ...     qcabench.run("runs/alert", backend="gaussian", noise="1%", suite="quick", fail_above="0.5%")
        ... except qcabench.AlertError as alert:
        ...     print(alert.result.verdict)
        good
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result
