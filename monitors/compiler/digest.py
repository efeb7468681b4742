"""A digest of all that goes into a kernel's machine code. numba looks only at the kernel's own file."""

import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types

#: What is in these is known by its name alone.
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy", "scipy"}


def digest(function: FunctionType) -> str:
    """Of its code, the constants and types that it names, and the same of all that it calls, however far.

    Take it when the function is first needed. At import, what stands below it is not defined yet.
    """
    facts = hashlib.blake2s(_compiler(), digest_size=8)
    for fact in _facts(function, {}):
        facts.update(fact if isinstance(fact, bytes) else repr(fact).encode())
    return facts.hexdigest()


@cache
def _compiler() -> bytes:
    return Path(__file__).with_name("pipeline.py").read_bytes()


def _facts(value: Any, seen: dict[int, Any]) -> Iterator[object]:
    value = getattr(value, "__wrapped__", value)  # the function behind a kernel or an intrinsic
    if isinstance(value, int | float | str | bytes | np.generic | np.dtype | None):
        yield value
    elif isinstance(value, np.ndarray):
        yield from (value.dtype, value.shape, value.tobytes())
    elif isinstance(value, tuple | list):
        yield len(value), getattr(value, "_fields", None)
        for each in value:
            yield from _facts(each, seen)
    elif isinstance(value, dict):
        yield from _facts(list(value.items()), seen)
    elif isinstance(value, ir.Type | ir.Constant | types.Type):  # which an intrinsic may name
        yield str(value)
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_names)
        yield from _facts(value.co_consts, seen)
    else:
        # A cache names the classes of its arguments, and cannot be opened once one of them has moved.
        yield getattr(value, "__module__", None), getattr(value, "__name__", None)
        if id(value) not in seen:
            seen[id(value)] = value
            yield from _facts(_parts(value), seen)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, type) and hasattr(value, "_fields"):
        return [value._fields, *getattr(value, "__annotations__", {}).values()]
    if isinstance(value, type) and _is_own(value.__module__):
        return [each for each in vars(value).values() if isinstance(each, int | float)]
    if not isinstance(value, FunctionType) or not _is_own(value.__module__):
        return []
    names, scopes = _names(value.__code__), [value.__globals__]
    used = [cell.cell_contents for cell in value.__closure__ or ()]
    for scope in scopes:  # which grows by each of our modules that it names
        found = [scope[name] for name in names if name in scope]
        modules = [each for each in found if isinstance(each, ModuleType) and _is_own(each.__name__)]
        scopes += [vars(each) for each in modules if not any(vars(each) is known for known in scopes)]
        used += found
    return [value.__code__, value.__defaults__, *value.__annotations__.values(), *used]


def _is_own(module: str | None) -> bool:
    return str(module).partition(".")[0] not in _LIBRARIES


def _names(code: CodeType) -> list[str]:
    inner = [name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each)]
    return [*code.co_names, *inner]
