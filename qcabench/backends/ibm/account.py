"""The user's IBM account, with the client's many errors turned into ours."""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import requests
from qiskit_ibm_runtime import QiskitRuntimeService
from qiskit_ibm_runtime.accounts import AccountNotFoundError, InvalidAccountError
from qiskit_ibm_runtime.exceptions import IBMInputValueError
from requests.adapters import HTTPAdapter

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
def talking(doing: str, remedy: str = "Nothing is lost; run the command again.") -> Iterator[None]:
    """Quiet the client, and report any failure of it or of the network in one message."""
    loggers = [logging.getLogger(name) for name in _CLIENT_LOGGERS]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, ServiceError):
        raise
    except Exception as error:  # The client raises QiskitError, requests' errors, KeyError and more.
        raise ServiceError(f"IBM Quantum failed while {doing}: {scrub(error)}. {remedy}") from None
    finally:
        for logger, level in zip(loggers, levels):
            logger.setLevel(level)


@contextmanager
def sending_once(backend: Any) -> Iterator[None]:
    """Left alone, the client repeats a request after a server error, and each try can make a paid job."""
    # The client has no setting for this. Should it move its session, duplicates are still found by tag.
    session = getattr(getattr(backend, "_api_client", None), "_session", None) or requests.Session()
    adapters = session.adapters.copy()
    try:
        for prefix in adapters:
            # These retries repeat a POST only if no connection was made.
            session.mount(prefix, HTTPAdapter(max_retries=3))
        yield
    finally:
        session.adapters = adapters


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


def find_backend(service: Any, name: str) -> Any:
    with talking(f"looking up {name}"):
        if found := service.backends(name):
            return found[0]
        names = sorted(backend.name for backend in service.backends())
    if not names:
        # The client also answers with an empty list when the request for the list fails.
        raise ServiceError(
            "IBM Quantum listed no device for this account. Check the instance, and try again."
        )
    raise InputError(f"This account has no device {name!r}. It has: {', '.join(names)}.")


def device_and_instance(name: str, instance: str | None, given: Any = None) -> tuple[Device, str]:
    """Left to itself, the client chooses an instance anew for each job, so a plan records one."""
    service = connect(instance, given and given.service)
    backend = given if given and not instance else find_backend(service, name)
    return read_device(backend), getattr(backend, "_instance", None) or service.active_instance()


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
