"""Outcomes written as text, and their counts."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers.result import ReadOptions, Result, check_size, no_shots
from qcabench.model import Array
from qcabench.model.automaton import MAX_QUBITS

OUTCOME = re.compile(r"0x[0-9a-f]+|(0b)?[01][01 _]*|\d+|\d([.,]\d+)?e\+?\d+", re.IGNORECASE)
# As Python and NumPy print a shot's bits. Bit 0 is first.
BIT_TUPLE = re.compile(r"[(\[]\s*[01](?:[,\s]++[01])*+[,\s]*+[)\]]")
_NOT_BITS = str.maketrans("", "", "()[], \t")
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?e\+\d+|\d[.,]\d+e\d+", re.IGNORECASE)
_BASES = {"binary": 2, "decimal": 10, "hex": 16}
_CHUNK = 50_000


def from_outcomes(
    outcomes: Sequence[str],
    counts: Sequence[Any] | None,
    options: ReadOptions,
    *,
    width: int | None = None,
    keys: str | None = None,
    bit_order: str = "right",
    total: Any = None,
) -> Result:
    """`width`, `keys`, `bit_order` and `total` are what the format itself says."""
    if not len(outcomes):
        raise no_shots()
    numbers = None if counts is None else _whole_counts(counts, total)
    if BIT_TUPLE.fullmatch(outcomes[0].strip()):
        outcomes, bit_order = ["0b" + each.translate(_NOT_BITS) for each in outcomes], "left"
        if len(set(map(len, outcomes))) > 1:
            raise InputError(
                "Its tuples of bits differ in length. The file may mix circuits. Save each apart."
            )
        width, options = len(outcomes[0]) - 2, ReadOptions(keys="binary")
    written, notation = _written_bits(outcomes, options.keys or keys, width or options.width)
    check_size(len(written) if numbers is None else numbers.sum(dtype=float), written.shape[1])
    reading = f"one {notation} outcome a shot" if counts is None else f"counts of {notation} outcomes"
    return Result(written if bit_order == "left" else written[:, ::-1], bit_order, numbers, reading=reading)


def _whole_counts(counts: Sequence[Any], total: Any) -> Array:
    try:
        numbers = np.array(counts, dtype=float).reshape(len(counts))
    except (ValueError, TypeError, OverflowError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError("A count is not a number. Give each outcome a whole number of shots.")
    if numbers.min() < 0:
        raise InputError(
            f"It has a negative count, {numbers.min():g}, as error-mitigated data do. Use the raw counts."
        )
    if (numbers % 1).any():
        if abs(numbers.sum() - 1) > 0.01:
            raise InputError("Its counts are not whole numbers, so they are not shots. Use the raw counts.")
        if (
            not isinstance(total, int | float)
            or np.abs(numbers * total - np.rint(numbers * total)).max() > 0.05
        ):
            raise InputError(
                "It holds probabilities with no shot count that fits them, and the intervals need one. "
                'Save counts, or put "shots" beside the probabilities.'
            )
        numbers = np.rint(numbers * total)
    check_size(numbers.sum(), 1)
    return numbers.astype(np.int64)


def _written_bits(outcomes: Sequence[str], keys: str | None, width: int | None) -> tuple[Array, str]:
    """Each outcome's bits from left to right, and the notation that they were in."""
    lengths = set(map(len, outcomes))
    if keys in (None, "binary") and len(lengths) == 1 and (bits := _plain_bits(outcomes)) is not None:
        # Equal lengths with no leading zero could still be decimal numbers, or stripped bit strings.
        if width == bits.shape[1] or not bits[:, 0].all() or (width is None and (keys or bits.shape[1] > 20)):
            return bits, "binary"
    texts = [outcome.strip().lower().replace(" ", "").replace("_", "") for outcome in outcomes]
    if mangled := next((text for text in texts if "e" in text and _SCIENTIFIC.fullmatch(text)), None):
        raise InputError(
            f"The outcome {mangled.upper()} is a bit string that a spreadsheet turned into a rounded number, "
            "so bits are lost. Use the original file, or load that column as text."
        )
    keys = keys or _notation(texts, width)
    digits = [text.removeprefix({"binary": "0b", "hex": "0x"}.get(keys, "")) for text in texts]
    values = []
    for outcome, text in zip(outcomes, digits):
        try:
            values.append(int(text if text.isalnum() and len(text) <= MAX_QUBITS else "?", _BASES[keys]))
        except ValueError:
            raise InputError(f"{outcome[:40]!r} is not a {keys} outcome. Mend it, or set --keys.") from None
    needed = max(map(len, digits)) if keys == "binary" else max(max(values).bit_length(), 1)
    if keys == "binary":
        padded = {len(text) for text in digits if len(text) > 1 and text[0] == "0"}
        if padded and min(map(len, digits)) != needed:
            raise InputError(
                f"Its bit strings have {min(map(len, digits))} to {needed} bits, and not because leading zeros "
                "were stripped. The file may be cut short, or mix circuits. Copy it again."
            )
        # Outcomes that kept their leading zeros state their own width, and so do many of one length.
        if padded or (len(set(map(len, digits))) == 1 and len(set(digits)) > 32):
            width = needed
    width = max(width or 0, needed)
    check_size(len(values), width)
    packed = b"".join(value.to_bytes(-(-width // 8)) for value in values)
    return np.unpackbits(np.frombuffer(packed, np.uint8).reshape(len(values), -1), axis=1)[:, -width:], keys


def _plain_bits(outcomes: Sequence[str]) -> Array | None:
    """Fast and lean, for strings of one length that hold only 0 and 1."""
    if not outcomes[0] or outcomes[0].strip("01"):
        return None
    check_size(len(outcomes), len(outcomes[0]))
    bits = np.empty((len(outcomes), len(outcomes[0])), dtype=np.uint8)
    for start in range(0, len(outcomes), _CHUNK):
        text = "".join(outcomes[start : start + _CHUNK]).encode("ascii", "replace")
        bits[start : start + _CHUNK] = np.frombuffer(text, np.uint8).reshape(-1, bits.shape[1]) - np.uint8(48)
    return bits if bits.max() <= 1 else None


def _notation(texts: list[str], width: int | None) -> str:
    if all(text.startswith("0b") for text in texts):
        return "binary"
    if any(text.startswith("0x") for text in texts):
        return "hex"
    odd = next((text for text in texts if text.strip("01")), None)
    longest = max(texts, key=len)
    if odd is not None:
        if not odd.isdigit() or any(len(text) > 1 and text[0] == "0" for text in texts):
            raise InputError(
                f"{odd[:40]!r} is not a bit string. Mend it, or set --keys decimal or --keys hex."
            )
        return "decimal"
    if len(longest) == 1 or any(len(text) > 1 and text[0] == "0" for text in texts):
        return "binary"
    # As a decimal number it would not fit the width, or be one of implausibly many with digits 0 and 1 only.
    too_wide = width is not None and len(longest) > width * np.log10(2) + 1
    if too_wide or sum(map(len, set(texts))) > 20 or (width is None and len(longest) > 7):
        return "binary"
    raise InputError(
        f"The outcome {longest!r} could be binary or decimal. Say which with --keys binary or --keys decimal."
    )
