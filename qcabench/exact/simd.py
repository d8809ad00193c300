"""Explicit vector operations for the sampler.

Its loops are short and read and write one array, so the compiler's own vectoriser spends as long
checking for overlaps as it does on arithmetic.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LANES = 4


def _generator(accumulate: bool) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), _LANES)
        base = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        sources, targets, factors = (cgutils.unpack_tuple(builder, each) for each in arguments[1:])

        def address(offset: Any) -> Any:
            return builder.bitcast(builder.gep(base, [offset]), vector.as_pointer())

        def broadcast(value: Any) -> Any:
            lanes = ir.Constant(vector, None)
            for lane in range(_LANES):
                lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
            return lanes

        loaded = [builder.load(address(offset), align=8) for offset in sources]
        for row, target in enumerate(targets):
            total = builder.load(address(target), align=8) if accumulate else None
            for source, factor in zip(loaded, factors[row * len(loaded) :]):
                term = builder.fmul(source, broadcast(factor), flags=("contract",))
                total = term if total is None else builder.fadd(total, term, flags=("contract",))
            builder.store(total, address(target), align=8)
        return context.get_dummy_value()

    def typed(_: Any, data: Any, reads: Any, writes: Any, weights: Any) -> Any:
        return types.void(data, reads, writes, weights), generate

    return typed


# mix(data, reads, writes, weights), in a kernel, sets data[w : w + 4] for each w of `writes` to a weighted
# sum of the data[r : r + 4]; add_mix adds that sum. All but `data` are tuples, with `weights` in row order.
mix: Callable[..., None] = intrinsic(_generator(accumulate=False))
add_mix: Callable[..., None] = intrinsic(_generator(accumulate=True))
