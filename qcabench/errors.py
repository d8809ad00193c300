"""The two errors that qcabench raises on purpose."""


class InputError(ValueError):
    """The request cannot be met as given. The message names the cause and the remedy."""


class ServiceError(RuntimeError):
    """A backend or the network failed. Nothing is lost, and the same call can be tried again."""
