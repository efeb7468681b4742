"""A kernel's cached code is not used once something that it depends on has changed."""

from collections import namedtuple
from types import ModuleType

import pytest

from monitors.jit import kernel


@pytest.mark.parametrize("body", ["return other.LIMIT", "return _defined_later()"])
def test_a_constant_of_another_file_is_part_of_a_kernels_name(body):
    def name(limit):
        other = ModuleType("streams.other")
        other.LIMIT = limit
        scope = {"other": other}
        exec(f"def step(): {body}", scope)
        return kernel(scope["step"]).__qualname__

    assert name(1) == name(1) != name(2)


def test_a_kernel_whose_arguments_class_has_moved_does_not_open_its_old_cache():
    def name(module):
        scope = {"Pair": namedtuple("Pair", "a b", module=module)}
        exec("def step(pair: Pair): return pair.a", scope)
        return kernel(scope["step"]).__qualname__

    assert name("streams.here") == name("streams.here") != name("streams.there")
