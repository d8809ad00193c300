"""The user's IBM account, with the client's many errors turned into ours."""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import requests
from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.accounts import AccountNotFoundError, InvalidAccountError
from qiskit_ibm_runtime.exceptions import IBMInputValueError

from qcabench.backends.backend import Destination
from qcabench.backends.ibm.transport import Transport, guarded
from qcabench.device.calibration import Device
from qcabench.device.sources import from_ibm
from qcabench.errors import InputError, ServiceError
from qcabench.progress import log

_SAVE = "Save one with QiskitRuntimeService.save_account(token=...), or set QISKIT_IBM_TOKEN."
_CLIENT_LOGGERS = ("qiskit_ibm_runtime", "ibm-cloud-sdk-core", "urllib3")
_ACCOUNT_FIELDS = ("channel", "token", "url", "proxies", "verify", "private_endpoint")
# Nighthawk's, the longest known, so that a quote errs on the safe side.
_ASSUMED_REP_DELAY = 4e-3
_secrets: set[str] = set()


class NoAccountError(InputError):
    pass


def scrub(text: object) -> str:
    """One short line with no API key or bearer token in it, whatever a server echoed."""
    clean = re.sub(r"eyJ[\w-]+\.[\w-]+\.[\w-]*", "***", str(text))
    for secret in _secrets:
        clean = clean.replace(secret, "***")
    return " ".join(clean.split())[:300]


@contextmanager
def talking(doing: str, remedy: str = "Nothing is lost; run the command again.") -> Iterator[Transport]:
    """Quiet the client, and report any failure of it or of the network in one message."""
    loggers = [logging.getLogger(name) for name in _CLIENT_LOGGERS]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        with warnings.catch_warnings(action="ignore"), guarded() as transport:
            yield transport
    except (InputError, ServiceError):
        raise
    except Exception as error:  # The client raises QiskitError, requests' errors, KeyError and more.
        raise ServiceError(f"IBM Quantum failed while {doing}: {scrub(error)}. {remedy}") from None
    finally:
        for logger, level in zip(loggers, levels):
            logger.setLevel(level)


def connect(instance: str | None, given: Any = None) -> Any:
    """A service that is held to `instance`, with the saved account or that of the `given` service."""
    with talking("logging in"):
        try:
            if given:
                account = given.active_account()
                _secrets.add(account["token"])
                if instance in (None, account.get("instance")):
                    return given
                return QiskitRuntimeService(instance=instance, **{k: account.get(k) for k in _ACCOUNT_FIELDS})
            saved = QiskitRuntimeService.saved_accounts().values()
            _secrets.update(
                filter(None, [os.getenv("QISKIT_IBM_TOKEN"), *(each.get("token") for each in saved)])
            )
            return QiskitRuntimeService(instance=instance)
        except AccountNotFoundError:
            raise NoAccountError(f"No IBM Quantum account is saved. {_SAVE}") from None
        except InvalidAccountError as error:
            # The client reports a failed network as a bad token.
            cause = error.__cause__
            status = getattr(cause, "status_code", None) or 0
            if isinstance(cause, requests.RequestException) or status >= 500 or status == 429:
                raise ServiceError(
                    f"Cannot reach IBM Quantum to log in ({scrub(cause)}). Check the network, and try again."
                ) from None
            raise InputError(f"IBM Quantum refused the API token. Make a new one. {_SAVE}") from None
        except IBMInputValueError as error:
            raise InputError(f"{scrub(error.message)} Check --instance, or the saved account's.") from None


def find_backend(service: Any, name: str, calibration_id: str | None = None) -> Any:
    """A new backend object of `service` for the device `name`, with the current calibration or `calibration_id`."""
    with talking(f"looking up {name}"):
        if found := service.backends(name, calibration_id=calibration_id):
            # The service object keeps the first configuration that it saw.
            found[0].refresh()
            return found[0]
        names = sorted(backend.name for backend in service.backends())
    if calibration_id and name in names:
        raise InputError(
            f"IBM Quantum did not give the calibration {calibration_id!r} of {name}. Check the id, or plan in a "
            "new folder without it."
        )
    if not names:
        # The client also answers with an empty list when the request for the list fails.
        raise ServiceError(
            "IBM Quantum listed no device for this account. Check the instance, and try again."
        )
    raise InputError(f"This account has no device {name!r}. It has: {', '.join(names)}.")


def locate_device(name: str, instance: str | None, given: Any = None) -> Destination:
    """The device `name` as it is now, and the instance to charge: `instance`, or that of the backend `given`.

    A backend object keeps the first calibration that it read, so `given` only says what to look up. Left to
    itself, the client chooses an instance anew for each job, so a plan records one.
    """
    calibration_id = given and given.calibration_id
    service = connect(instance or (given and instance_of(given)), given and given.service)
    backend = find_backend(service, name, calibration_id)
    return Destination(read_device(backend), instance_of(backend), calibration_id)


def instance_of(backend: Any) -> str:
    """The CRN of the instance that jobs on `backend` are charged to."""
    return str(backend._instance)


class DeviceStatus(NamedTuple):
    state: str
    """`active`, or IBM's word for why jobs would wait."""
    queue: int


def read_status(backend: Any) -> DeviceStatus:
    """Whether `backend` is running jobs now, and how many are waiting."""
    with talking(f"reading the status of {backend.name}"):
        status = backend.status()
    state = scrub(status.status_msg)
    return DeviceStatus(
        "offline" if not status.operational and state in ("", "active") else state, status.pending_jobs
    )


def read_device(backend: Any, properties: Any = None) -> Device:
    with talking(f"reading the calibration of {backend.name}"):
        configuration = backend.configuration()
        listed = (properties or backend.properties()).to_dict()
        delay = getattr(configuration, "default_rep_delay", None)
        if not delay and not properties:
            log.warning(
                "%s lists no repetition delay, so costs assume %g s.", backend.name, _ASSUMED_REP_DELAY
            )
        return from_ibm(backend.name, configuration.to_dict(), listed, delay or _ASSUMED_REP_DELAY)
