"""The two errors that qcabench raises on purpose."""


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
