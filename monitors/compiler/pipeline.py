"""numba's compiler, less the work that our kernels do not need. It leans on internals, so numba is capped.

Left alone, numba optimises each function and makes machine code of it, and then does both again in every
caller. Here a callee stays LLVM's intermediate code until the outermost kernel is compiled. And numba tries
a hundred templates for each `+` and `[]`, several times over. Here the answers are remembered.
"""

import gc
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from types import BuiltinFunctionType, CodeType
from typing import Any

from numba.core import codegen, compiler, ir, lowering, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.dispatcher import _FunctionCompiler
from numba.core.ir_utils import get_definition, guard
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate
from numba.extending import intrinsic

from monitors import compiling

OPTIONS = {"nopython": True, "error_model": "numpy"}

_VIEWS = ("getattr", "static_getitem", "getiter", "iternext", "pair_first", "exhaust_iter", "build_tuple")
_resolve = types.BaseFunction.get_call_type
_answers: dict[Any, Any] = {}


def _remembered(function: Any, context: Any, args: Any, kws: Any) -> Any:
    if function.typing_key in (operator.getitem, operator.setitem) and isinstance(args[0], types.CPointer):
        args = tuple(map(types.unliteral, args))  # one answer serves every cell
    if not kws and (known := _answers.get((function, *args))):
        signature, function._impl_keys[known[0].args] = known
        return signature
    signature = _resolve(function, context, args, kws)
    code = function.get_impl_key(signature)
    # One of numba's own overloads is compiled for its caller's options, so that answer does not keep.
    if not kws and (code is function.typing_key or not isinstance(code, BuiltinFunctionType)):
        _answers[function, *args] = signature, code
    return signature


@contextmanager
def _hurried() -> Iterator[None]:
    """numba's lock is held meanwhile, so other code in the process is compiled as ever."""
    before, types.BaseFunction.get_call_type = types.BaseFunction.get_call_type, _remembered
    was_collecting = gc.isenabled()
    gc.disable()  # nearly all that the compiler makes is kept
    try:
        yield
    finally:
        types.BaseFunction.get_call_type = before
        if was_collecting:
            gc.enable()


def _extreme(beats: Any, context: Any, values: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, given: Any) -> Any:
        from numba.cpython.builtins import do_minmax  # slow to import

        each = [builder.extract_value(given[0], place) for place in range(len(values))]
        return do_minmax(target, builder, values, each, beats)

    return context.unify_types(*values)(types.StarArgTuple.from_types(values)), generate


_EXTREMES = {
    "min": intrinsic(lambda context, *values: _extreme(operator.lt, context, values)),
    "max": intrinsic(lambda context, *values: _extreme(operator.gt, context, values)),
}


@register_pass(mutates_CFG=False, analysis_only=False)
class _ExtremesInPlace(untyped_passes.IRProcessing):  # type: ignore[misc]
    """numba would compile a function for each mix of types that `min` and `max` are given."""

    _name = "shiftwatch_extremes"

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for call in block.find_exprs("call"):
                name = guard(get_definition, state.func_ir, call.func)
                if isinstance(name, ir.Global) and (name.value is min or name.value is max) and call.args[1:]:
                    name.value = _EXTREMES[name.value.__name__]
        return bool(super().run_pass(state))


def _is_counted(kind: Any) -> bool:
    return bool(cpu_target.target_context.data_model_manager[kind].contains_nrt_meminfo())


def _only_borrows(state: Any) -> bool:
    """Whether all of a function's arrays are its arguments or views of them, and it returns none."""
    for block in state.func_ir.blocks.values():
        for line in block.body:
            if isinstance(line, ir.SetItem | ir.StaticSetItem) and _is_counted(
                state.typemap[line.value.name]
            ):
                return False
            if not (isinstance(line, ir.Assign) and isinstance(line.value, ir.Expr)):
                continue
            kind, made = state.typemap[line.target.name], line.value
            if made.op == "getitem":
                is_view = not _is_counted(state.typemap[made.index.name])
            else:
                is_view = made.op in _VIEWS and not isinstance(kind, types.BoundFunction)
            if not is_view and _is_counted(kind):
                return False
    return not _is_counted(state.return_type)


class _Lower(lowering.Lower):  # type: ignore[misc]
    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        if not (self.flags.nrt or self.flags.forceinline):  # as `jit.aside` asks
            self.function.attributes.add("noinline")

    def delvar(self, name: str) -> None:
        """Only a counted reference needs any code where its variable dies."""
        if self.context.enable_nrt and _is_counted(self.typeof(name)):
            super().delvar(name)


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    counts_references = False
    _linking_libraries: list[Any]

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        if self.counts_references:  # it takes a round before the last to prune them well
            super()._optimize_functions(module)


class _CalleeLibrary(_Library):
    symbol = ""

    def finalize(self) -> None:
        self._finalized = True


class _KernelLibrary(_Library):
    def finalize(self) -> None:
        needed = list(dict.fromkeys(self._linking_libraries))
        for library in needed:  # which grows by the callees of callees
            if isinstance(library, _CalleeLibrary):
                self._final_module.link_in(library._final_module, preserve=True)
                needed += [each for each in dict.fromkeys(library._linking_libraries) if each not in needed]
        for library in needed:
            if isinstance(library, _CalleeLibrary):
                self._final_module.get_function(library.symbol).linkage = "internal"
        self._linking_libraries = [each for each in needed if not isinstance(each, _CalleeLibrary)]
        super().finalize()

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "shiftwatch_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> bool:
        is_callee = state.flags.no_cpython_wrapper and state.flags.no_cfunc_wrapper
        kind = _CalleeLibrary if is_callee else _KernelLibrary
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.library.counts_references = state.flags.nrt and not _only_borrows(state)
        state.targetctx = state.targetctx.subtarget(enable_nrt=state.library.counts_references)
        state.flags.no_compile |= is_callee
        return bool(super().run_pass(state))


class Compiler(compiler.CompilerBase):  # type: ignore[misc]
    """The `pipeline_class` of all our kernels."""

    def compile_extra(self, function: Any) -> Any:
        with compiling.spell(), _hurried():
            return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        state, passes = self.state, PassManager("nopython")
        has_closures = any(isinstance(each, CodeType) for each in state.func_id.code.co_consts)
        for each in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            _ExtremesInPlace,
            *[untyped_passes.InlineClosureLikes] * has_closures,
            untyped_passes.DeadBranchPrune,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            *[typed_passes.InlineOverloads, typed_passes.NopythonRewrites] * state.flags.nrt,
            typed_passes.IRLegalization,
            _Lowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(each)
        passes.finalize()
        return [passes]


def callee_type(function: Any, **options: Any) -> Any:
    """numba's type for `function` where a kernel calls it. It is compiled once for each list of types."""
    options |= OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    results: dict[Any, Any] = {}

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(function)

        def generic(self, args: Any, kws: Any) -> Any:
            maker = _FunctionCompiler(function, cpu_target, options, {}, Compiler)
            declared, args = maker.fold_argument_types(args, kws)
            if args not in results:
                made = results[args] = maker.compile(args, None)
                made.library.symbol = made.fndesc.mangled_name
                cpu_target.target_context.insert_user_function(made.fndesc, made.fndesc, [made.library])
            return results[args].signature.replace(pysig=declared)

        def get_impl_key(self, signature: Any) -> Any:
            return results[signature.args].fndesc

    return types.Function(Template)
