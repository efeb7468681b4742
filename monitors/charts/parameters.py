"""From parameters as a person gives them to a checked chart, with errors in plain words."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from functools import cache
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec import inspect

from monitors.charts.base import Chart
from monitors.errors import ChartError

C = TypeVar("C", bound=Chart)

_KINDS = {
    inspect.FloatType: "a number",
    inspect.IntType: "a whole number",
    inspect.BoolType: "true or false",
    inspect.StrType: "text",
}


def plain(value: Any) -> Any:
    """`value` with Python's numbers and lists in place of numpy's."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def fields_of(cls: type[Chart], given: Iterable[str]) -> dict[str, msgspec.structs.FieldInfo]:
    """The chart's parameters, among which must be all the `given` names."""
    fields = _fields(cls)
    for name in given:
        if name not in fields:
            near = get_close_matches(name.lower(), fields, 1)
            hint = f"did you mean {near[0]!r}?" if near else f"its parameters are {', '.join(fields)}"
            raise ChartError(f"{cls.name} has no parameter {name!r}; {hint}")
    return fields


def build(cls: type[C], params: Mapping[str, Any]) -> C:
    """The chart of this class with these parameters."""
    fields = fields_of(cls, params)
    values = {}
    for name, value in params.items():
        try:
            values[name] = msgspec.convert(plain(value), fields[name].type, strict=False)
        except msgspec.ValidationError:
            wanted = _describe(inspect.type_info(fields[name].type))
            raise ChartError(f"{cls.name}: {name} must be {wanted}, not {plain(value)!r}") from None
    if missing := [name for name, field in fields.items() if field.required and name not in values]:
        raise ChartError(f"{cls.name} needs {', '.join(missing)}; its parameters are {', '.join(fields)}")
    try:
        return cls(**values)
    except ValueError as error:
        raise ChartError(f"{cls.name}: {str(error).removeprefix(f'{cls.name}: ')}") from None


@cache
def _fields(cls: type) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.name: field for field in msgspec.structs.fields(cls)}


def _describe(kind: inspect.Type) -> str:
    if isinstance(kind, inspect.UnionType):
        return " or ".join(_describe(each) for each in kind.types if not isinstance(each, inspect.NoneType))
    if isinstance(kind, inspect.LiteralType):
        return f"one of {', '.join(map(str, kind.values))}"
    return _KINDS.get(type(kind), "a list of numbers")
