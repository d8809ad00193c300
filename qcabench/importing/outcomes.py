"""One circuit's shots as they were read, from outcomes that are written as text or with one bit in each cell."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcabench.errors import InputError
from qcabench.folder.batches import Shots
from qcabench.model import Array, bits_text
from qcabench.model.automaton import MAX_QUBITS

MAX_SHOTS = 20_000_000
MAX_BITS = 1_000_000_000

# As Python and NumPy print a shot's bits. Bit 0 is first.
BIT_TUPLE = re.compile(r"[(\[]\s*[01](?:[,\s]++[01])*+[,\s]*+[)\]]")
# A bit string that a spreadsheet took for a number.
_ROUNDED = re.compile(r"\d([.,]\d+)?e\+\d+|\d[.,]\d+e\d+", re.IGNORECASE)
OUTCOME = re.compile(
    rf"0x[0-9a-f]+|(0b)?[01][01 _]*|\d+|{BIT_TUPLE.pattern}|{_ROUNDED.pattern}", re.IGNORECASE
)
_BASES = {"binary": 2, "decimal": 10, "hex": 16}
_CHOICES = {"keys": tuple(_BASES), "bit_order": ("left", "right"), "rows": ("counts", "shots")}
# Decimal numbers that have this many digits between them are not all 0 and 1 by chance: that is one in 10¹⁴.
_CHANCE_DIGITS = 20
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,.' \u00a0\u202f\ufffd])\d{3}(\1\d{3})*")


class NoShotsError(InputError):
    """Nothing in a file or a sheet is surely shots."""

    def __init__(self, message: str = "No shots were found in it. docs/files.md lists what is read.") -> None:
        super().__init__(message)


@dataclass(frozen=True)
class ReadOptions:
    """What the user, or the plan, knows that a file may not say. Each is the flag of its name."""

    width: int | None = None
    keys: str | None = None
    bit_order: str | None = None
    rows: str | None = None
    column: str | None = None
    key: str | None = None

    def __post_init__(self) -> None:
        for flag, choices in _CHOICES.items():
            if getattr(self, flag) not in (None, *choices):
                raise InputError(f"Unknown {flag} {getattr(self, flag)!r}. Use one of: {', '.join(choices)}.")
        if self.column is not None and self.rows == "shots":
            raise InputError(
                "--column names the counts, and --rows shots says that there are none. Give one."
            )
        if self.width is not None:
            check_size(1, self.width)


@dataclass(eq=False)
class Reading:
    """The shots of one circuit."""

    raw: Array
    """Rows × bits, bit 0 first."""
    bit_order: str
    """Where the format writes bit 0."""
    counts: Array | None = None
    """How often each row came, if not once."""
    flips: Array | None = None
    """Twirls × bits, for shots that come in equal blocks and still carry a service's measurement flips."""
    times: Array | None = None
    """When each of its equal blocks ran, in seconds since 1970."""
    name: str | None = None
    date: str | None = None
    """When it ran, in ISO 8601, if its file says."""
    shuffled: bool = False
    """Whether it ran among its file's other results in no known order, as in one IBM job."""
    layout: str = "counts"
    """What the file was taken to hold, in a few words."""
    left_out: tuple[str, ...] = ()
    """The names of what stood beside it and was not read, though it could be shots, or have an entry for each."""
    of_spins: bool = False
    """Whether it was written as +1 for 0, and −1 for 1."""

    def __len__(self) -> int:
        return len(self.raw) if self.counts is None else int(self.counts.sum())

    @property
    def width(self) -> int:
        return int(self.raw.shape[1])

    def counted(self, counts: Sequence[Any]) -> "Reading":
        """Itself, with these `counts` of its rows."""
        self.counts = whole_counts(counts)
        check_size(len(self), self.width)
        return self

    def take_bits(self, order: Array | slice) -> None:
        """Put its bits in this `order`."""
        self.raw = self.raw[:, order]
        self.flips = None if self.flips is None else self.flips[:, order]

    def shots(self, mask: Array | None = None) -> Shots:
        """For a circuit that ended with the flips of this `mask`."""
        raw, flips = self.raw, self.flips
        if self.counts is not None and (self.counts != 1).any():
            raw = np.repeat(raw, self.counts, axis=0)
        if flips is None:
            flips = np.zeros((1 if self.times is None else len(self.times), self.width), np.uint8)
        blocks = np.full(len(flips), len(raw) // len(flips))
        return Shots(raw, blocks, flips if mask is None else flips ^ mask, self.flips is not None, self.times)

    def top(self) -> str:
        """The most frequent outcome, bit 0 first."""
        outcomes, counts = self.shots().tally()
        return bits_text(np.unpackbits(outcomes[counts.argmax()], count=self.width))


def check_size(shots: float, width: int) -> None:
    """Refuse so many `shots` of this `width` if they pass the limits. Call it before setting memory aside."""
    if not 1 <= width <= MAX_QUBITS:
        raise InputError(
            f"Shots of {width} bits are outside the limit of 1 to {MAX_QUBITS}. Check the width."
        )
    if shots > MAX_SHOTS or shots * width > MAX_BITS:
        raise InputError(
            f"Its {shots:,.0f} shots pass the limit of {MAX_SHOTS:,} shots and {MAX_BITS:,} bits. "
            "Split the data into smaller files."
        )


def from_cells(table: Any, width: int | None = None) -> Reading:
    """From a `table` with a bit or a spin in each cell. It lies on its side if only its height is the `width`."""
    if isinstance(table, list) and len(set(map(len, table))) > 1:
        raise InputError(
            "Its shots differ in length. The file may be cut short, or mix circuits. Save each apart."
        )
    table = np.asarray(table)
    table = table.astype(float) if table.dtype.kind == "U" else table
    if table.ndim == 3 and table.shape[1] == 1:  # As Cirq's records are.
        table = table[:, 0]
    if table.ndim != 2 or table.dtype.kind not in "biuf" or not table.size:
        raise InputError(
            f"An array of shape {table.shape} is no table of shots by bits. Save one row a shot."
        )
    sideways = table.shape[0] == width != table.shape[1]
    table = table.T if sideways else table
    check_size(*table.shape)
    of_spins = bool(table.min() == -1 and (np.abs(table) == 1).all())
    table = table < 0 if of_spins else table
    if table.min() < 0 or table.max() > 1 or (table.dtype.kind == "f" and (table % 1).any()):
        raise InputError("The table of shots holds values other than 0 and 1. Save one bit in each cell.")
    layout = f"one shot a {'column' if sideways else 'row'}, and one {'spin (+1 for 0)' if of_spins else 'bit'} a cell"
    return Reading(table.astype(np.uint8, copy=False), "left", layout=layout, of_spins=of_spins)


def from_outcomes(
    outcomes: Sequence[str],
    counts: Sequence[Any] | None = None,
    keys: str | None = None,
    width: int | None = None,
    bit_order: str = "right",
    total: Any = None,
) -> Reading:
    """From outcomes as text.

    Args:
        outcomes: Bit strings, numbers, or tuples of bits.
        counts: That of each, or its share of the shots. With none, each is one shot.
        keys: Their notation, if it is known.
        width: Their bits, if that is known.
        bit_order: Where bit 0 is written.
        total: The number of shots, for counts that are shares.
    """
    if not len(outcomes):
        raise NoShotsError
    numbers = None if counts is None else whole_counts(counts, total)
    if BIT_TUPLE.fullmatch(outcomes[0].strip()):
        outcomes, bit_order = [re.sub(r"[()\[\],\s]", "", each) for each in outcomes], "left"
        if len(set(map(len, outcomes))) > 1:
            raise InputError(
                "Its tuples of bits differ in length. The file may mix circuits. Save each apart."
            )
        keys, width = "binary", len(outcomes[0])
    written, notation = _written_bits(outcomes, keys, width)
    check_size(len(written) if numbers is None else numbers.sum(dtype=float), written.shape[1])
    layout = f"one {notation} outcome a shot" if counts is None else f"counts of {notation} outcomes"
    return Reading(written if bit_order == "left" else written[:, ::-1], bit_order, numbers, layout=layout)


def whole_counts(counts: Sequence[Any], total: Any = None) -> Array:
    """These `counts` as whole numbers. With the `total` of the shots they may be shares of it."""
    try:
        plain = set(map(type, counts)) == {int}
        numbers = np.fromiter(counts if plain else map(as_number, counts), float, len(counts))
    except OverflowError:
        numbers = np.full(len(counts), np.inf)
    if not np.isfinite(numbers).all():
        bad = str(counts[np.isfinite(numbers).argmin()])[:40]
        cause = f"The count {bad!r} is not a number" if bad else "An outcome has no count"
        raise InputError(f"{cause}. Give each outcome a whole number of shots.")
    # Where every count has a point, the 470.123 of mitigated counts cannot be told from thousands.
    if all(isinstance(each, str) and each.count(".") == 1 for each in counts):
        if doubted := next(filter(_THOUSANDS.fullmatch, counts), None):
            raise _doubtful_thousands(doubted)
    if numbers.min() < 0:
        raise InputError(
            f"It has a negative count, {numbers.min():g}, as error-mitigated data do. Use the raw counts."
        )
    if total and abs(numbers.sum() - 1) < 0.01:
        scaled = numbers * as_number(total)
        numbers = np.rint(scaled) if np.abs(scaled - np.rint(scaled)).max() < 0.05 else numbers
    if (numbers % 1).any() and abs(numbers.sum() - 1) < 0.01:
        raise InputError(
            "It holds probabilities with no shot count that fits them, and the intervals need one. "
            'Save counts, or put "shots" beside the probabilities.'
        )
    if (numbers % 1).any():
        raise InputError("Its counts are not whole numbers, so they are not shots. Use the raw counts.")
    check_size(numbers.sum(), 1)
    return numbers.astype(np.int64)


def as_number(cell: Any) -> float:
    """That in a `cell`, which may have a decimal comma or separators between thousands. NaN if it holds none."""
    if isinstance(cell, str) and not cell.isdecimal():
        if re.fullmatch(r"[1-9]\d{0,2}[.,]000", cell):
            raise _doubtful_thousands(cell)
        cell = re.sub(r"\D", "", cell) if _THOUSANDS.fullmatch(cell) else cell.replace(",", ".")
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan


def _doubtful_thousands(cell: str) -> InputError:
    return InputError(
        f"The number {cell} could be a thousand times too large. Save the raw counts, without separators."
    )


def marked_as_hex(text: str) -> str:
    """The `text` with 0x before it, if it is a hex number like `ff`, which would otherwise be taken for a word."""
    digits = text.strip()
    return f"0x{digits}" if re.fullmatch("[0-9a-fA-F]+", digits) and not digits.isdecimal() else text


def shows_binary(outcome: str) -> bool:
    """Whether this `outcome` has a leading zero, which no decimal number has."""
    return bool(re.fullmatch(r"0[01 _]*[01]", outcome))


def _written_bits(outcomes: Sequence[str], keys: str | None, width: int | None) -> tuple[Array, str]:
    """Each outcome's bits from left to right, and the notation that they were in."""
    check_size(len(outcomes), width or 1)
    if keys in (None, "binary") and (bits := _plain_bits(outcomes)) is not None:
        # With no leading zero they could still be decimal numbers, or bit strings that lost theirs.
        is_binary = keys == "binary" or bits.shape[1] > _CHANCE_DIGITS
        if not bits[:, 0].all() or width == bits.shape[1] or (is_binary and width is None):
            return bits, "binary"
    texts = [outcome.strip().lower().replace(" ", "").replace("_", "") for outcome in outcomes]
    if rounded := next((text for text in texts if "e" in text and _ROUNDED.fullmatch(text)), None):
        raise InputError(
            f"The outcome {rounded.upper()} is a bit string that a spreadsheet turned into a rounded number, "
            "so bits are lost. Use the original file, or load that column as text."
        )
    keys = keys or _notation(texts, width)
    digits = [text.removeprefix({"binary": "0b", "hex": "0x"}.get(keys, "")) for text in texts]
    values = []
    for outcome, text in zip(outcomes, digits):
        try:
            values.append(int(text if text.isalnum() and len(text) <= MAX_QUBITS else "?", _BASES[keys]))
        except ValueError:
            kind = "bit string" if keys == "binary" else f"{keys} outcome"
            raise InputError(f"{outcome[:40]!r} is not a {kind}. Mend it, or set --keys.") from None
    needed = max(max(values).bit_length(), 1)
    if keys == "binary":
        shortest, needed = min(map(len, digits)), max(map(len, digits))
        padded = any(map(shows_binary, digits))
        if padded and shortest < needed:
            raise InputError(
                f"Its bit strings have {shortest} to {needed} bits, and not because leading zeros were stripped. "
                "The file may be cut short, or mix circuits. Copy it again."
            )
        # Outcomes that kept their leading zeros state their own width, and so do many of one length.
        if padded or (shortest == needed and len(set(digits)) > 32):
            width = needed
    width = max(width or 0, needed)
    check_size(len(values), width)
    packed = b"".join(value.to_bytes(-(-width // 8)) for value in values)
    return np.unpackbits(np.frombuffer(packed, np.uint8).reshape(len(values), -1), axis=1)[:, -width:], keys


def _plain_bits(outcomes: Sequence[str]) -> Array | None:
    """The fast route, for strings of one length that hold only 0 and 1."""
    if not outcomes[0] or outcomes[0].strip("01") or len(set(map(len, outcomes))) > 1:
        return None
    check_size(len(outcomes), len(outcomes[0]))
    if not all(map(str.isascii, outcomes)):
        return None
    bits = np.array(outcomes, dtype="S").view(np.uint8).reshape(len(outcomes), -1)
    bits -= ord("0")
    return bits if bits.max() <= 1 else None


def _notation(texts: list[str], width: int | None) -> str:
    if all(text.startswith("0b") for text in texts):
        return "binary"
    if any(text.startswith("0x") for text in texts):
        return "hex"
    padded, longest = any(map(shows_binary, texts)), max(texts, key=len)
    odd = next((text for text in texts if not text or text.strip("01")), None)
    if odd is not None and (padded or not all(map(str.isdecimal, texts))):
        odd = next((text for text in texts if not text.isdecimal()), odd)
        raise InputError(f"{odd[:40]!r} is not a bit string. Mend it, or set --keys decimal or --keys hex.")
    if odd is not None:
        return "decimal"
    too_large_as_decimal = len(longest) > (7 if width is None else width * np.log10(2) + 1)
    if padded or len(longest) == 1 or too_large_as_decimal or sum(map(len, set(texts))) > _CHANCE_DIGITS:
        return "binary"
    raise InputError(
        f"The outcome {longest!r} could be binary or decimal. Say which with --keys binary or --keys decimal."
    )
