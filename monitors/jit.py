"""Compiling kernels with numba, and calling one kernel from another by its address.

A chart's step is a `Routine`: a C function over raw cells. The bank and the simulator are each compiled
once and handed its address, so both run the same machine code and a new chart compiles only itself.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.typing.templates import make_intrinsic_template
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from monitors.compiler.cache import Kernel, c_function
from monitors.compiler.pipeline import callee_type

F = TypeVar("F", bound=Callable[..., Any])
Named = TypeVar("Named", bound=tuple[float, ...])


class Cells(Protocol):
    """A bare pointer to float64 cells. It has no length, and nothing checks an index."""

    def __getitem__(self, index: int, /) -> float: ...
    def __setitem__(self, index: int, value: float, /) -> None: ...


def kernel(function: F) -> F:
    """Compile `function` at its first call, and keep the result on disk.

    Write it as plain loops: each numpy function in it, and above all `a[i:j] = b`, takes long to compile.
    """
    return cast(F, Kernel(function))


def part(function: F) -> F:
    """Compile `function`, which only kernels call, into each place that calls it.

    Unlike a kernel it counts no references to its arrays, which would take longer than its work. So it
    cannot allocate.
    """
    vars(function)["_numba_type_"] = callee_type(function, _nrt=False, forceinline=True)
    return function


def aside(function: F) -> F:
    """A `part` that is long or seldom runs. It is called, so that it does not crowd its caller's loop."""
    vars(function)["_numba_type_"] = callee_type(function, _nrt=False)
    return function


class Routine:
    """A function of `Cells`, `int` and `float` arguments that kernels reach through `call`.

    The C signature comes from the annotations; the result is `None` or an `int`.
    """

    def __init__(self, function: Callable[..., int | None]) -> None:
        self.function = function

    @cached_property
    def _compiled(self) -> Any:
        kinds = {Cells: numba.types.CPointer(numba.float64), int: numba.int64, float: numba.float64}
        hints = dict(self.function.__annotations__)
        result = numba.void if hints.pop("return") is None else numba.int64
        return c_function(self.function, (tuple(kinds[hint] for hint in hints.values()), result))

    @property
    def address(self) -> int:
        """Where the machine code is. The first use compiles it or loads it from disk."""
        return int(self._compiled.address)


def _call(context: Any, address: Any, arguments: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in unpacked])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return numba.int64(numba.int64, arguments), generate


def _cells(context: Any, array: Any, offset: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_pointer = isinstance(array, numba.types.CPointer)
        start = values[0] if is_pointer else target.make_array(array)(target, builder, values[0]).data
        return builder.gep(start, [values[1]])

    return numba.types.CPointer(array.dtype)(array, numba.int64), generate


def _prefetch(context: Any, pointer: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        byte, small = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, small, small, small])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(values[0], byte), small(1), small(3), small(1)])

    return numba.void(pointer), generate


def _word(context: Any, array: Any, offset: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.gep(target.make_array(array)(target, builder, values[0]).data, [values[1]])
        return builder.load(builder.bitcast(start, ir.IntType(64).as_pointer()), align=1)

    return numba.int64(array, numba.int64), generate


def _choose(context: Any, condition: Any, one: Any, other: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        # On integers: x86 has no conditional move for floats, and LLVM would make a branch of it.
        bits = [builder.bitcast(value, ir.IntType(64)) for value in values[1:]]
        chosen = builder.select(values[0], *bits)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return builder.bitcast(chosen, ir.DoubleType())

    return numba.float64(numba.boolean, numba.float64, numba.float64), generate


#: In a kernel, `lowest_bit(bits)` is the place of the lowest that is set.
lowest_bit: Callable[[int], int] = trailing_zeros
#: In a kernel, `choose(condition, one, other)` picks a float with no branch, for a condition like a coin's.
choose: Callable[[bool, float, float], float] = intrinsic(_choose)
#: In a kernel, `word(bytes, offset)` is the eight bytes at `offset` as one integer. Nothing checks the end.
word: Callable[[Any, int], int] = intrinsic(_word)
#: In a kernel, `prefetch_line(cells)` asks for one cache line, without waiting for it.
prefetch_line: Callable[[Cells], None] = intrinsic(_prefetch)
#: In a kernel, `call(routine.address, (arguments...))`. The result of a `None` routine means nothing.
call: Callable[[int, tuple[Any, ...]], int] = intrinsic(_call)
#: In a kernel, `cells(array, offset)` points `offset` cells into a C-ordered array or other cells.
cells: Callable[[Any, int], Cells] = intrinsic(_cells)


def _load(context: Any, kind: Any, pointer: Any) -> Any:
    count = len(kind.instance_class._fields)
    result = numba.types.NamedUniTuple(numba.float64, count, kind.instance_class)

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = (builder.gep(values[1], [ir.IntType(64)(place)]) for place in range(count))
        return target.make_tuple(builder, result, [builder.load(place) for place in places])

    return result(kind, pointer), generate


def named(kind: type[Named], constants: Cells) -> Named:
    """In a kernel, the first of `constants` as the NamedTuple of floats that they were made from."""
    made: Any = kind
    return cast(Named, made._make(constants[place] for place in range(len(made._fields))))


vars(named)["_numba_type_"] = numba.types.Function(make_intrinsic_template(named, _load, "named"))
vars(named)["__wrapped__"] = _load  # which is what a kernel's digest must follow


@part
def prefetch(start: Cells, count: int) -> None:
    """Ask the processor to bring `count` cells into its cache, without waiting for them."""
    for offset in range(0, count + 7, 8):
        prefetch_line(cells(start, offset))
