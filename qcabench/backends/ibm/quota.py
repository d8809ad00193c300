"""What an IBM instance has left to spend."""

from typing import Any

from qcabench.errors import InputError


def describe_quota(usage: dict[str, Any], instance: str, seconds: int) -> str:
    """A sentence on the quota. Raises `InputError` if it is known to be too small.

    Args:
        usage: As the client gives it, in seconds, in resource units or in both.
        instance: The name to show.
        seconds: Our estimate for what is to be sent.
    """
    seconds_left, units_left = _left(usage, "seconds"), _left(usage, "ru")
    # Where both are given, resource units are what is billed, and a zero in seconds may only be a leftover.
    if units_left and not (usage.get("usage_limit_seconds") or usage.get("usage_allocation_seconds")):
        seconds_left = None
    exhausted = usage.get("usage_limit_reached") or 0 in (seconds_left, units_left)
    if exhausted or (seconds_left is not None and seconds_left < seconds):
        state = "is exhausted" if exhausted else f"has {seconds_left:.0f} s left"
        raise InputError(
            f"The quota of instance {instance} {state}, and this needs about {seconds} QPU seconds. "
            "Nothing was sent. Wait for it to renew, or plan again with fewer --shots or another --instance."
        )
    units = f"{units_left:g} resource units" if units_left else None
    if seconds_left is not None:
        return f"Quota left: {seconds_left:.0f} seconds{f' ({units})' if units else ''}."
    if units:
        return f"Quota left: {units}, which cannot be compared with an estimate in seconds."
    return "The instance lists no quota."


def _left(usage: dict[str, Any], unit: str) -> float | None:
    """The client works this out only from a limit above zero."""
    if (left := usage.get(f"usage_remaining_{unit}")) is not None:
        return max(float(left), 0.0)
    return 0.0 if unit == "ru" and usage.get("usage_limit_ru") == 0 else None
