"""The kernel's two innermost steps, written in vectors of eight doubles or singles.

These loops run only three or four times, so Numba's unrolling of them would be mostly overhead.
LLVM lowers a vector to whatever the processor has: one AVX-512 register, two of AVX2, four of
NEON. Nothing checks an index.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types

from hpcclust.hamiltonian.block import LANES

# Callers leave out the first argument, the typing context, which Numba's annotations keep.
intrinsic: Any = extending.intrinsic

_PICK = ir.IntType(32)
_INDEX = ir.IntType(64)


@intrinsic(prefer_literal=True)
def add_rows(
    _: Any, count: Any, adds: Any, entries: Any, source: Any, target: Any, weight: Any
) -> Any:
    """One row of a sparse matrix, times `count` vectors' worth of a dense one.

    With entries = (begin, end, columns, values, address), source = (x, at, stride) and
    target = (y, to, stride), the n-th vector of y becomes, or if `adds` grows by,

        weight · Σ_{begin ≤ e < end} values[e] · x[at + n·stride + address[columns[e]]].

    `count` and `adds` must be constants. An `address` of None means eight numbers a column.
    """
    if not isinstance(count, types.Literal) or not isinstance(adds, types.Literal):
        return None

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        def unpack(kinds: Any, value: Any) -> list[Any]:
            items = [(kind, builder.extract_value(value, n)) for n, kind in enumerate(kinds)]
            return [_plain(context, builder, kind, item) for kind, item in items]

        begin, end, columns, values, address = unpack(entries, arguments[2])
        x, at, x_stride = unpack(source, arguments[3])
        y, to, y_stride = unpack(target, arguments[4])
        offsets = [_INDEX(n) for n in range(count.literal_value)]
        reads = [builder.gep(x, [builder.add(at, builder.mul(n, x_stride))]) for n in offsets]
        writes = [_vector(builder, y, builder.add(to, builder.mul(n, y_stride))) for n in offsets]
        vector = _vector_type(x)
        zero = vector([0.0] * LANES)

        before, loop, after = (
            builder.block,
            builder.append_basic_block(),
            builder.append_basic_block(),
        )
        builder.cbranch(builder.icmp_signed("<", begin, end), loop, after)
        builder.position_at_end(loop)
        entry, sums = builder.phi(_INDEX), [builder.phi(vector) for _ in reads]
        column = builder.zext(builder.load(builder.gep(columns, [entry])), _INDEX)
        if address is None:
            place = builder.mul(column, _INDEX(LANES))
        else:
            place = builder.load(builder.gep(address, [column]))
        value = _spread(builder, builder.load(builder.gep(values, [entry])))
        grown = [
            _add_product(
                builder, total, value, builder.load(_vector(builder, read, place), align=4)
            )
            for total, read in zip(sums, reads, strict=True)
        ]
        following = builder.add(entry, _INDEX(1))
        _keep_rolled(builder.cbranch(builder.icmp_signed("<", following, end), loop, after))

        builder.position_at_end(after)
        totals = [builder.phi(vector) for _ in reads]
        starts = [begin] + [zero] * 2 * len(reads)
        joins = zip([entry, *sums, *totals], starts, [following, *grown, *grown], strict=True)
        for phi, start, step in joins:
            phi.add_incoming(start, before)
            phi.add_incoming(step, loop)
        scale = _spread(builder, context.cast(builder, arguments[5], weight, source[0].dtype))
        for total, write in zip(totals, writes, strict=True):
            if adds.literal_value:
                result = _add_product(builder, builder.load(write, align=4), scale, total)
            else:
                result = builder.fmul(scale, total)
            builder.store(result, write, align=4)

    return types.void(count, adds, entries, source, target, weight), generate


@intrinsic
def transpose(_: Any, array: Any, index: Any) -> Any:
    """Transpose the 8 × 8 matrix that starts at array[index], in place."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        first = builder.gep(_plain(context, builder, array, arguments[0]), [arguments[1]])
        places = [_vector(builder, first, _INDEX(LANES * i)) for i in range(LANES)]
        rows = [builder.load(place, align=4) for place in places]
        # Each pass trades one bit of the row number for that bit of the column number.
        for bit in (1, 2, 4):
            low = [LANES + (i ^ bit) if i & bit else i for i in range(LANES)]
            high = [LANES + i if i & bit else i ^ bit for i in range(LANES)]
            rows = [
                _shuffle(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low)
                for i in range(LANES)
            ]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=4)

    return types.void(array, types.int64), generate


def _plain(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An array as a pointer, an integer in 64 bits, and None as None."""
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    return None if kind == types.none else context.cast(builder, value, kind, types.int64)


def _vector_type(data: Any) -> Any:
    return ir.VectorType(data.type.pointee, LANES)


def _vector(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _vector_type(data).as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_PICK, LANES)(picks))


def _spread(builder: Any, number: Any) -> Any:
    """A vector with this number in every lane."""
    blank = ir.VectorType(number.type, LANES)(ir.Undefined)
    return _shuffle(builder, builder.insert_element(blank, number, _PICK(0)), blank, [0] * LANES)


def _add_product(builder: Any, total: Any, first: Any, second: Any) -> Any:
    return builder.fadd(
        total, builder.fmul(first, second, flags=("contract",)), flags=("contract",)
    )


def _keep_rolled(branch: Any) -> None:
    module = branch.module
    # A loop's metadata must name itself first, so it starts as a unique placeholder.
    loop = module.add_metadata([f"loop {len(module.metadata)}"])
    loop.operands = (loop, module.add_metadata(["llvm.loop.unroll.disable"]))
    branch.set_metadata("llvm.loop", loop)
