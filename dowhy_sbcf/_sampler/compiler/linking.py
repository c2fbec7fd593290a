"""Optimise the kernels once, in the function that Python calls.

Numba links every callee into every caller and optimises the whole again at each level, which
for this sampler doubles the time to compile. These classes reach into numba, so `jit` uses them
only with the releases on which they were tested.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Kernels have no array expressions, closures or `with` blocks.
_UNUSED_PASSES = ("nopython_rewrites", "inline_closure_likes", "inline_overloads", "with_lifting")


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module do this work again."""
        module.data_layout = self._codegen._data_layout


class _Part(_Library):
    """A kernel's code, kept as it is. It cannot run on its own."""

    def finalize(self) -> None:
        self._finalized = True
        # Numba stores a pointer in the kernel's environment variable, so that much must exist.
        names = [value.name for value in self._final_module.global_variables]
        lines = [f'@"{name}" = weak global i64 0' for name in names if "NumbaEnv" in name]
        self._codegen._add_module(binding.parse_assembly("\n".join(lines)))
        self._codegen._engine.finalize_object()


class _Whole(_Library):
    def _optimize_final_module(self) -> None:
        """Without numba's first round, which prunes the reference counts that kernels lack."""
        manager, builder = self._codegen._module_pass_manager()
        manager.run(self._final_module, builder)

    def add_linking_library(self, library: Any) -> None:
        if library not in self._linking_libraries:
            super().add_linking_library(library)
            if isinstance(library, _Part):
                for callee in library._linking_libraries:
                    self.add_linking_library(callee)

    def finalize(self) -> None:
        # The linker drops what nothing calls yet, so callers must come before their callees.
        self._linking_libraries.sort(key=_height, reverse=True)
        super().finalize()


def _height(library: Any) -> int:
    callees = set(library._linking_libraries) if isinstance(library, _Part) else ()
    return 1 + max(map(_height, callees)) if callees else 0


class KernelCompiler(Compiler):
    library_class: type = _Part

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = self.library_class(self.state.targetctx.codegen(), "dowhy_sbcf")
        self.state.library.enable_object_caching()

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _UNUSED_PASSES]
        pipeline.finalize()
        return [pipeline]


class EntryCompiler(KernelCompiler):
    library_class = _Whole
