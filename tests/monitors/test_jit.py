"""Kernels give what Python gives, say when they compile, and never run code that is out of date."""

import os
import subprocess
import sys
from collections import namedtuple
from types import ModuleType

import numpy as np
import pytest
from numba.core.runtime import _nrt_python, rtsys

from monitors import compiling
from monitors.auto import decision, fitting
from monitors.compiler.cache import is_on_disk
from monitors.compiler.digest import digest
from monitors.detector import ahead
from monitors.jit import aside, kernel, part

CALLER = "def step(x): return other.helper(x)"


def digest_of(source, other="", **names):
    module = ModuleType("other")
    exec(other, vars(module))
    scope = {"other": module, **names}
    exec(source, scope)
    return digest(scope["step"])


@pytest.mark.parametrize(
    ("source", "other"),
    [
        ("def step(): return other.LIMIT", "LIMIT = {}"),
        ("def step(): return later()\ndef later(): return other.LIMIT", "LIMIT = {}"),
        (CALLER, "def helper(x): return below(x)\ndef below(x): return x + {}"),
        (CALLER, "def helper(x): return _below(x)\ndef _below(x): return far(x)\ndef far(x): return x * {}"),
        (CALLER, "from monitors.jit import kernel\n@kernel\ndef helper(x): return x + LATE\nLATE = {}"),
        (CALLER, "def helper(x, by={}): return x + by"),
        (
            CALLER,
            "import numpy\nTABLE = numpy.full(2000, 0)\nTABLE[999] = {}\ndef helper(x): return TABLE[x]",
        ),
        (CALLER, "PAIRS = ((0, 0), (0, {}))\ndef helper(x): return PAIRS[x]"),
        (CALLER, "def make(by): return lambda x: x + by\nhelper = make({})"),
        (CALLER, "def helper(x): return x.field{}"),
        (CALLER, "def helper(x): return [each + {} for each in x]"),
        (CALLER, "def helper(x): return x and helper(x - {})"),
        (CALLER, "from numba.extending import intrinsic\nhelper = intrinsic(lambda context, x: {})"),
    ],
)
def test_a_change_to_anything_that_a_kernel_reaches_changes_its_digest(source, other):
    one, again, two = (digest_of(source, other.format(number)) for number in (1, 1, 2))
    assert one == again != two


@pytest.mark.parametrize("changed", [{"module": "streams.there"}, {"field_names": "b a"}])
def test_so_does_a_change_to_an_arguments_class(changed):
    same = {"typename": "Pair", "field_names": "a b", "module": "streams.here"}
    one, again, two = (
        digest_of("def step(pair: Pair): return pair.a", Pair=namedtuple(**each))
        for each in (same, same, same | changed)
    )
    assert one == again != two


@part
def _clipped(value, least=0):
    return max(value, least, value > 9)


@aside
def _is_one(number):
    return number == 1


@kernel
def _halves(values):
    return values[1:] / 2 + values[:-1] / 2


def _mixed(values):
    total = (0 == 0) + (0 == 1) + _is_one(len(values)) + _is_one(1)
    for value in _halves(values):
        total += _clipped(value) + _clipped(value, least=-1.5) + min(2, value) ** 2
    return total, max(1.5, values[0] * np.nan), min(values)


def test_a_kernel_gives_what_python_gives():
    values = np.array([-4.0, -2.0, 1.0, 30.0])
    assert kernel(_mixed)(values) == _mixed(values)
    assert not compiling.under_way()


def test_a_part_is_inlined_and_one_that_is_set_aside_is_not():
    scope = {"_clipped": _clipped, "_is_one": _is_one}
    exec("def both(x): return _clipped(x) + _is_one(x)", scope)
    both = kernel(scope["both"])
    assert both(1) == 2
    calls = [line for line in both.inspect_llvm(both.signatures[0]).splitlines() if " call " in line]
    assert [any(name in line for line in calls) for name in ("_clipped", "_is_one")] == [False, True]


@pytest.mark.slow
def test_a_run_says_once_that_it_compiles_and_only_if_it_does(tmp_path):
    (tmp_path / "first.py").write_text(
        "from monitors.jit import Routine, kernel\nfrom second import helper\n"
        "@kernel\ndef step(x): return helper(x)\n@Routine\ndef idle(x: int) -> None: pass\n"
        "from monitors import compiling\nprint(step(1), idle.address > 0, compiling.seconds() > 0)"
    )

    def run(step):
        helper = "from monitors.jit import part\n@part\ndef helper(x): return below(x)\n"
        (tmp_path / "second.py").write_text(f"{helper}@part\ndef below(x): return x + {step}\n")
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            [sys.executable, tmp_path / "first.py"], env=settings, capture_output=True, text=True
        )
        return done.stdout.strip(), done.stderr.splitlines()

    assert run(1) == ("2 True True", [compiling.NOTICE])
    assert run(1) == ("2 True False", [])
    assert run(20) == ("21 True True", [compiling.NOTICE])


def _first_of_each(table):
    return table[0][0] + table[1:][0, 0]


def _picked(table):
    return table[table[:, 0] > 0][0, 0]


def _copied(table):
    return _halves(table[0])[0]


def _row(table):
    return table[1]


@pytest.mark.parametrize("function", [_first_of_each, _picked, _copied, _row])
def test_a_kernel_keeps_no_array_and_loses_none(function):
    table, compiled = np.arange(6.0).reshape(2, 3), kernel(function)
    assert np.array_equal(compiled(table), function(table))
    _nrt_python.memsys_enable_stats()
    before, references = rtsys.get_allocation_stats(), sys.getrefcount(table)
    compiled(table)
    after = rtsys.get_allocation_stats()
    _nrt_python.memsys_disable_stats()
    assert (after.alloc - before.alloc, sys.getrefcount(table)) == (after.free - before.free, references)


@pytest.mark.slow
def test_the_process_that_compiles_ahead_gets_to_the_end():
    """Its errors are seen nowhere else."""
    subprocess.run([sys.executable, "-m", ahead.__name__], check=True)
    assert is_on_disk(decision.decide.function)
    assert is_on_disk(fitting.mend.py_func)
