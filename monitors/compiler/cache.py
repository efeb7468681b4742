"""Kernels on disk. Processes that share a cache also share the work of filling it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from typing import Any

from numba.core import caching
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from monitors import compiling
from monitors.compiler.digest import digest
from monitors.compiler.pipeline import OPTIONS, Compiler, callee_type

#: Seconds to wait for another process that is compiling the same kernel. It may have been suspended.
_PATIENCE = 45


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    #: What is held from a miss until the kernel is compiled and saved.
    claim: ExitStack

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import all that it can compile, which takes longer than loading every kernel.
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            if found := self._load_overload(signature, context):
                return found
            from filelock import FileLock  # slow to import

            self.claim.enter_context(compiling.spell())
            with suppress(OSError, NotImplementedError):  # at worst it is compiled twice
                self.claim.enter_context(FileLock(f"{self._cache_file._index_path}.lock", _PATIENCE))
            return self._load_overload(signature, context)


@cache
def _cache_of(function: Any) -> Any:
    """numba names the files after the function, so the function is named after its digest."""
    function.__qualname__ = f"{function.__qualname__}@{digest(function)}"
    with suppress(RuntimeError):  # neither the install folder nor the user's cache folder can be written
        return _Cache(function)
    return caching.NullCache()


@contextmanager
def _opened(function: Any) -> Iterator[Any]:
    with global_compiler_lock, ExitStack() as claim:
        found = _cache_of(function)
        found.claim = claim
        yield found


def is_on_disk(function: Any) -> bool | None:
    """Whether a function has been compiled and kept, for any types. None if it cannot be kept."""
    with _opened(function) as found:
        return bool(found._cache_file._load_index()) if isinstance(found, _Cache) else None


def c_function(function: Any, signature: Any) -> Any:
    """Load `function`, or compile it, to be called by its `address`."""
    made = CFunc(function, signature, {}, OPTIONS, Compiler)
    with _opened(function) as made._cache:
        made.compile()
    return made


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """Looks for its cache at the first call from Python, and is an ordinary callee to other kernels."""

    def __init__(self, function: Any) -> None:
        super().__init__(function, {}, OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}, Compiler)

    @cached_property
    def _numba_type_(self) -> Any:
        return callee_type(self.py_func, _nrt=True)

    def compile(self, signature: Any) -> Any:
        with _opened(self.py_func) as self._cache:
            return super().compile(signature)
