"""Compiling a part of a kernel only as far as LLVM's intermediate code.

Left to itself, numba optimises each function together with all that it calls, and makes machine code of it. For a part
that is wasted, since the kernel does it all again, and it takes most of the time of a first run.
"""

from typing import Any

from llvmlite.binding import Linkage, create_new_module_pass_manager
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _WithoutEnvironment:
    """A part holds no Python objects, and has no machine code in which to point to them."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: object) -> None:
        pass


class _PartLibrary(JITCodeLibrary):
    """It holds only its own code. numba would copy all that a part calls into it, and so again at every level."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._called: dict[JITCodeLibrary, None] = {}

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironment(self._codegen)

    def add_linking_library(self, library: JITCodeLibrary) -> None:
        library._ensure_finalized()
        self._called[library] = None

    def _get_module_for_linking(self) -> Any:
        """With all that it calls. Callers come first, since linking leaves out what nothing has called yet."""
        whole = self._final_module.clone()
        for library in reversed(list(self._needed({}))):
            whole.link_in(JITCodeLibrary._get_module_for_linking(library), preserve=True)
        for function in whole.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        return whole

    def _needed(self, found: dict[JITCodeLibrary, None]) -> dict[JITCodeLibrary, None]:
        """Each comes after those that it calls."""
        for library in self._called:
            if library not in found:
                if isinstance(library, _PartLibrary):
                    library._needed(found)
                found[library] = None
        return found

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_functions(self, module: Any) -> None:
        """numba would also set its passes up for each function that is only declared."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Only a quick tidying, which leaves far less to copy wherever the part is inlined."""
        if not hasattr(self._codegen, "_pass_builder"):  # before numba 0.62
            return
        passes = create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_dead_code_elimination_pass()
        passes.run(self._final_module, self._codegen._pass_builder(opt=0))

    def _finalize_final_module(self) -> None:
        self._finalized = True


class PartCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, _: object, *rest: Any) -> None:
        super().__init__(typing, target, _PartLibrary(target.codegen(), "part"), *rest)
