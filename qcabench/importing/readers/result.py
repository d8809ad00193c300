"""What a reader returns, and the limits that all readers keep."""

import base64
import gzip
import io
import math
import zlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qcabench.errors import InputError
from qcabench.folder.batches import Shots
from qcabench.model import Array, bits_text
from qcabench.model.automaton import MAX_QUBITS

MAX_FILE_BYTES = 512_000_000
MAX_SHOTS = 20_000_000
MAX_BITS = 1_000_000_000
MAX_NESTING = 64


@dataclass(frozen=True)
class ReadOptions:
    """What the user, or the plan, knows that a file may not say."""

    width: int | None = None
    keys: str | None = None
    """binary, decimal or hex."""
    bit_order: str | None = None
    """Where bit 0 is written in an outcome: left or right."""
    rows: str | None = None
    """What a table's rows are, if that is unclear: counts, or single shots."""

    def __post_init__(self) -> None:
        for flag, choices in (
            ("keys", ("binary", "decimal", "hex")),
            ("bit_order", ("left", "right")),
            ("rows", ("counts", "shots")),
        ):
            if getattr(self, flag) not in (None, *choices):
                raise InputError(f"Unknown {flag} {getattr(self, flag)!r}. Use one of: {', '.join(choices)}.")
        if self.width is not None:
            check_size(1, self.width)


@dataclass(eq=False)
class Result:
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
    reading: str = "counts"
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

    def read_as(self, reading: str) -> "Result":
        """Itself, with this `reading`."""
        self.reading = reading
        return self

    def leaving_out(self, names: Iterable[str]) -> "Result":
        """Itself, with these `names` added to what was left out."""
        self.left_out = tuple(dict.fromkeys([*self.left_out, *names]))
        return self

    def reverse(self) -> None:
        self.bit_order = "left" if self.bit_order == "right" else "right"
        self.take_bits(slice(None, None, -1))

    def take_bits(self, order: Array | slice) -> None:
        """Put its bits in this `order`."""
        self.raw = self.raw[:, order]
        self.flips = None if self.flips is None else self.flips[:, order]

    def shots(self, mask: Array) -> Shots:
        once = self.counts is None or (self.counts == 1).all()
        raw = self.raw if once or self.counts is None else np.repeat(self.raw, self.counts, axis=0)
        flips = (
            np.zeros((1 if self.times is None else len(self.times), 1), np.uint8)
            if self.flips is None
            else self.flips
        )
        blocks = np.full(len(flips), len(raw) // len(flips))
        return Shots(raw, blocks, flips ^ mask, self.flips is not None, self.times)

    def top(self) -> str:
        """The most frequent outcome, bit 0 first."""
        bits = self.raw if self.flips is None else self.shots(np.zeros(self.width, np.uint8)).bits()
        packed = np.ascontiguousarray(np.packbits(bits, axis=1))
        _, first, inverse = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
        return bits_text(bits[first[np.bincount(inverse, self.counts).argmax()]])


def check_size(shots: float, width: int) -> None:
    if not 1 <= width <= MAX_QUBITS:
        raise InputError(
            f"Shots of {width} bits are outside the limit of 1 to {MAX_QUBITS}. Check the width."
        )
    if shots > MAX_SHOTS or shots * width > MAX_BITS:
        raise InputError(
            f"{shots:,.0f} shots of {width} bits pass the limit of {MAX_SHOTS:,} shots and {MAX_BITS:,} bits. "
            "Split the data into smaller files."
        )


def too_large() -> InputError:
    return InputError(f"It holds more than the limit of {MAX_FILE_BYTES // 10**6} MB. Split it into parts.")


def gunzip(content: bytes | bytearray) -> bytes:
    """All the members of a gzip file. One that was appended to has several."""
    try:
        inflated = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
    except (EOFError, gzip.BadGzipFile):
        raise _cut_short() from None
    if len(inflated) > MAX_FILE_BYTES:
        raise too_large()
    return inflated


def inflate_text(text: str, limit: int = MAX_FILE_BYTES) -> bytes:
    """The bytes of which `text` is the zlib stream in base 64. No more than `limit` of them are ever made."""
    stream = zlib.decompressobj()
    inflated = stream.decompress(base64.b64decode(text), limit + 1)
    if len(inflated) > limit:
        raise (
            too_large()
            if limit == MAX_FILE_BYTES
            else InputError("Its data are larger than their stated shape.")
        )
    if not stream.eof:
        raise _cut_short()
    return inflated


def _cut_short() -> InputError:
    return InputError("Its compressed data are cut short or damaged. Download or copy it again.")


def read_npy(content: bytes) -> Array:
    """The header is checked against the length before any memory is set aside."""
    stream = io.BytesIO(content)
    version = np.lib.format.read_magic(stream)
    reader = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, by_column, dtype = reader(stream)
    if dtype.hasobject:
        raise InputError("It holds pickled objects, which are never loaded. Save a plain array of 0 and 1.")
    if math.prod(shape) * dtype.itemsize > len(content) - stream.tell():
        raise InputError("Its array is cut short. Download or copy it again.")
    flat = np.frombuffer(content, dtype, math.prod(shape), stream.tell())
    return flat.reshape(shape, order="F" if by_column else "C")


def cell_result(table: Array, options: ReadOptions) -> Result:
    """From a `table` with a bit or a spin in each cell. It lies on its side if only its height fits the `options`."""
    if table.ndim == 3 and table.shape[1] == 1:
        table = table[:, 0]  # As Cirq's records are.
    sideways = table.ndim == 2 and table.shape[0] == options.width != table.shape[1]
    table = table.T if sideways else table
    of_spins = (
        table.dtype.kind in "if" and table.size > 0 and table.min() == -1 and (np.abs(table) == 1).all()
    )
    reading = f"one shot a {'column' if sideways else 'row'}, and one {'spin (+1 for 0)' if of_spins else 'bit'} a cell"
    return Result(
        bit_table(table < 0 if of_spins else table), "left", reading=reading, of_spins=bool(of_spins)
    )


def joined_registers(registers: list[Result]) -> Result:
    """The `registers` of the same shots as one result, the first with the lowest bits."""
    check_size(len(registers[0]), sum(each.width for each in registers))
    reading = f"{len(registers)} registers of one circuit, the first with the lowest bits"
    return Result(np.hstack([each.raw for each in registers]), registers[0].bit_order, reading=reading)


def no_shots() -> InputError:
    return InputError("No shots were found in it. docs/files.md lists the formats that are read.")


def bit_table(table: Array) -> Array:
    """Check shots × bits."""
    if table.ndim != 2 or table.dtype.kind not in "biuf":
        raise InputError(
            f"An array of shape {table.shape} is no table of shots by bits. Save one row a shot."
        )
    check_size(*table.shape)
    if table.size and (table.min() < 0 or table.max() > 1 or (table.dtype.kind == "f" and (table % 1).any())):
        raise InputError("The table of shots holds values other than 0 and 1. Save one bit in each cell.")
    return table.astype(np.uint8, copy=False)
