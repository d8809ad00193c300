"""How kernels are compiled, and the vector operations that they share.

The sampler's and the noisy pairs' loops are short and read and write one array, so the compiler's own vectoriser
spends as long checking for overlaps as it does on arithmetic.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, event
from numba.extending import intrinsic

from qcabench.loops import log
from qcabench.model import Array

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Notice(event.Listener):  # type: ignore[misc]
    """Says why a command is slow, the first time that this installation compiles a kernel."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("qcabench."):
            _give_notice()

    def on_end(self, ended: Any) -> None:
        pass


@cache
def _give_notice() -> None:
    """A file beside the cached kernels records that it was given. With no cache, every command compiles them."""
    folder = cast(Any, kernel(wide_rows)).stats.cache_path
    if folder is None:
        log.info("Compiling kernels. To keep them, set NUMBA_CACHE_DIR to a folder that can be written.")
    elif not (record := Path(folder, "notice.nbi")).exists():
        record.touch()
        log.info("Compiling kernels. Each takes a second or two when it is first needed, and is then kept.")


event.register("numba:compile", _Notice())


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk. Multiplications and additions may be fused."""
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract"},
    }
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the installation nor the home folder can be written.
        return cast(_Function, numba.njit(**options)(function))


# The numbers in the widest vector register. On a narrower processor the compiler splits it.
WIDE = 8


def wide_rows(count: int) -> Array:
    """Zeros, `count` × WIDE. Each row starts a line of the cache, which makes it twice as fast to load."""
    spare = np.zeros((count + 1) * WIDE)
    start = -spare.ctypes.data // spare.itemsize % WIDE
    return spare[start : start + count * WIDE].reshape(count, WIDE)


def _generator(lanes: int, accumulate: bool = False) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), lanes)
        base = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        sources, targets, factors, scales = (cgutils.unpack_tuple(builder, each) for each in arguments[1:])

        def address(offset: Any) -> Any:
            return builder.bitcast(builder.gep(base, [offset]), vector.as_pointer())

        def broadcast(value: Any) -> Any:
            copies = ir.Constant(vector, None)
            for lane in range(lanes):
                copies = builder.insert_element(copies, value, ir.IntType(32)(lane))
            return copies

        loaded = [builder.load(address(offset), align=8) for offset in sources]
        for row, target in enumerate(targets):
            total = builder.load(address(target), align=8) if accumulate else None
            for source, factor in zip(loaded, factors[row * len(loaded) :]):
                term = builder.fmul(source, broadcast(factor), flags=("contract",))
                total = term if total is None else builder.fadd(total, term, flags=("contract",))
            for offset in scales:
                total = builder.fmul(total, builder.load(address(offset), align=8))
            builder.store(total, address(target), align=8)
        return context.get_dummy_value()

    def typed(_: Any, data: Any, reads: Any, writes: Any, weights: Any, scales: Any) -> Any:
        return types.void(data, reads, writes, weights, scales), generate

    return typed


# mix(data, reads, writes, weights, scales), in a kernel, sets data[w : w + 4] for each w of `writes` to a weighted
# sum of the data[r : r + 4], times the data[s : s + 4] of any `scales`. add_mix adds that sum, and wide_mix takes WIDE
# numbers for 4. All but `data` are tuples, with `weights` in row order.
mix: Callable[..., None] = intrinsic(_generator(4))
add_mix: Callable[..., None] = intrinsic(_generator(4, accumulate=True))
wide_mix: Callable[..., None] = intrinsic(_generator(WIDE))
