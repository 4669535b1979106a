"""Vectors of eight doubles for Numba kernels, which its own vectoriser doesn't find here.

LLVM lowers them to whatever the processor has: one AVX-512 register, two of AVX2, four of NEON.
Nothing checks an index. Numba's cache sees changes to kernel.py alone, so touch that after this.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, skip: int = 0) -> Any:
    """The address of arguments[0][arguments[1] + skip]."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = builder.add(arguments[1], ir.Constant(arguments[1].type, skip))
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, LANES), picks))


@intrinsic
def zeros(_: Any) -> Any:
    return _lanes(), lambda *_: ir.Constant(_VECTOR, [0.0] * LANES)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return _lanes(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)

    return types.void(array, types.int64, value), generate


@intrinsic
def add_scaled(_: Any, total: Any, scale: Any, vector: Any) -> Any:
    """total + scale·vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blank = ir.Constant(_VECTOR, ir.Undefined)
        single = builder.insert_element(blank, arguments[1], ir.Constant(_INT, 0))
        spread = _shuffle(builder, single, blank, [0] * LANES)
        product = builder.fmul(spread, arguments[2], flags=("contract",))
        return builder.fadd(arguments[0], product, flags=("contract",))

    return _lanes(total, types.float64, vector), generate


@intrinsic
def transpose(_: Any, array: Any, index: Any) -> Any:
    """Transpose the 8 × 8 matrix that starts at array[index], in place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        places = [_pointer(context, builder, signature, arguments, LANES * i) for i in range(LANES)]
        rows = [builder.load(place, align=8) for place in places]
        # Each pass trades one bit of the row number for that bit of the column number.
        for bit in (1, 2, 4):
            low = [LANES + (i ^ bit) if i & bit else i for i in range(LANES)]
            high = [LANES + i if i & bit else i ^ bit for i in range(LANES)]
            rows = [
                _shuffle(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low)
                for i in range(LANES)
            ]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=8)

    return types.void(array, types.int64), generate
