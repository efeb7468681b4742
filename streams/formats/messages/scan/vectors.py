"""What kernels do to `WIDTH` bytes at once, as LLVM's vectors, which it fits to any processor.

These read, and `move` writes, beyond the text that they are for. `readable` makes sure that they may.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import int64, void
from numba.extending import intrinsic

from monitors.arrays import Bytes

WIDTH, DIGITS = 32, 16
_PAGE, _SPARE = 4096, 2 * WIDTH
_VECTOR = ir.VectorType(ir.IntType(8), WIDTH)


def readable(data: Bytes) -> Bytes:
    """`data`, or a copy with bytes to spare if it lies too near the edge of a page of memory."""
    start = data.ctypes.data
    if len(data) and min(start % _PAGE, -(start + len(data)) % _PAGE) >= _SPARE:
        return data
    return np.frombuffer(b"".join([bytes(_SPARE), data.data, bytes(_SPARE)]), np.uint8, len(data), _SPARE)


def _place(target: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    start = builder.gep(target.make_array(kind)(target, builder, array).data, [offset])
    return builder.bitcast(start, _VECTOR.as_pointer())


def _bits(builder: Any, marks: Any) -> Any:
    bits = builder.zext(builder.bitcast(marks, ir.IntType(WIDTH)), ir.IntType(64))
    return builder.or_(bits, bits.type(-1 << WIDTH))


def outside(low: int, high: int, but: bytes = b"") -> Callable[[Bytes, int], int]:
    """In a kernel, `marks(data, at)` has a bit for each byte that is outside a range, or beyond `WIDTH`."""

    def marks(context: Any, data: Any, at: Any) -> Any:
        def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
            text = builder.load(_place(target, builder, data, *values), align=1)
            above = builder.sub(text, _VECTOR([low] * WIDTH))
            found = builder.icmp_unsigned(">", above, _VECTOR([high - low] * WIDTH))
            for byte in but:
                found = builder.or_(found, builder.icmp_unsigned("==", text, _VECTOR([byte] * WIDTH)))
            return _bits(builder, found)

        return int64(data, int64), generate

    return intrinsic(marks)  # type: ignore[no-any-return]


def _alike(context: Any, data: Any, at: Any, other: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        texts = (builder.load(_place(target, builder, data, values[0], each), align=1) for each in values[1:])
        return builder.cttz(_bits(builder, builder.icmp_unsigned("!=", *texts)), ir.IntType(1)(1))

    return int64(data, int64, int64), generate


def _move(context: Any, data: Any, at: Any, out: Any, to: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        text = builder.load(_place(target, builder, data, *values[:2]), align=1)
        builder.store(text, _place(target, builder, out, *values[2:]), align=1)

    return void(data, int64, out, int64), generate


def _each(bits: int, number: int) -> Any:
    return ir.VectorType(ir.IntType(bits), 8 * DIGITS // bits)([number] * (8 * DIGITS // bits))


def _decimal(context: Any, data: Any, end: Any, count: Any, places: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        digits, index = _each(8, 0), ir.IntType(32)
        for back, size in (DIGITS + 1, values[2]), (DIGITS, values[3]):  # before the point, and after it
            place = _place(target, builder, data, values[0], builder.sub(values[1], size.type(back)))
            text = builder.load(builder.bitcast(place, digits.type.as_pointer()), align=1)
            size = builder.insert_element(_each(8, 0), builder.trunc(size, ir.IntType(8)), index(0))
            size = builder.shuffle_vector(size, size, ir.VectorType(index, DIGITS)([0] * DIGITS))
            digits = builder.select(
                builder.icmp_signed(">", size, size.type([*range(DIGITS)][::-1])), text, digits
            )
        digits = builder.and_(digits, _each(8, 15))
        for bits in 8, 16, 32:  # neighbours are joined into twos, fours and eights
            pairs = builder.bitcast(digits, _each(2 * bits, 0).type)
            high = builder.and_(pairs, _each(2 * bits, 2**bits - 1))
            high = builder.mul(high, _each(2 * bits, 10 ** (bits // 8)))
            digits = builder.add(high, builder.lshr(pairs, _each(2 * bits, bits)))
        high, low = (builder.extract_element(digits, index(half)) for half in (0, 1))
        return builder.add(builder.mul(high, high.type(10**8)), low)

    return int64(data, int64, int64, int64), generate


def _keep_small(context: Any) -> Any:
    return void(), lambda target, builder, signature, values: builder.function.attributes.add("optsize")


#: In a kernel, `alike(data, at, other)` is how many of the next `WIDTH` bytes are the same at two places.
alike: Callable[[Bytes, int, int], int] = intrinsic(_alike)
#: In a kernel, `move(data, at, out, to)` copies `WIDTH` bytes.
move: Callable[[Bytes, int, Bytes, int], None] = intrinsic(_move)
#: In a kernel, `decimal(data, end, count, places)` is the `count` digits before `end` as an integer. There
#: are at most `DIGITS`, and a point before the last `places` of them is passed over.
decimal: Callable[[Bytes, int, int, int], int] = intrinsic(_decimal)
#: Stops LLVM from unrolling the loops of the kernel that calls it. Those over a value's text are too short.
keep_small: Callable[[], None] = intrinsic(_keep_small)
