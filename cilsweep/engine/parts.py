"""Decorators for the functions that the kernel calls.

numba would optimise each of them with all that it calls, and make machine code of it, only to do
both again for its caller. These are translated and no more, so that the kernel is optimised once.
"""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any

from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable

# The kernel allocates nothing, so reference counting is switched off.
OPTIONS: Any = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Translation(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _part(function: Callable[..., Any], *, inline: bool) -> Any:
    @cache
    def translated(*arguments: Any) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model, flags.nrt, flags.forceinline = "numpy", False, inline
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _Translation(target.codegen(), function.__qualname__)
        return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library)

    @wraps(function)
    def signature(*arguments: Any) -> Any:
        return translated(*map(types.unliteral, arguments)).signature

    def call(context: Any, builder: Any, called: Any, values: Any) -> Any:
        result = translated(*called.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, called, values)

    type_callable(function)(lambda context: signature)
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function


compiled: Any = partial(_part, inline=False)
inlined: Any = partial(_part, inline=True)
