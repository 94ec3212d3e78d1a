"""A numba pipeline for kernels whose inner loops make only a few passes each.

LLVM expects a loop of unknown length to be long. So it unrolls it, vectorises it or turns it into
a call of memcpy, behind tests for overlap and for the remainder. For a plant's few states, those
tests take as long as the loop itself, and they double the time to compile.
"""

from __future__ import annotations

from typing import Any

from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _LowerForSize(Lower):  # type: ignore[misc]
    def pre_lower(self) -> None:
        super().pre_lower()
        # llvmlite's own `add` does not know the second attribute.
        set.update(self.function.attributes, ("optsize", '"no-builtins"'))


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringForSize(NativeLowering):  # type: ignore[misc]
    _name = "wncs_lowering_for_size"
    lowering_class = _LowerForSize


class ShortLoopCompiler(CompilerBase):  # type: ignore[misc]
    """Give it to numba as `pipeline_class`. It changes the machine code, but no result."""

    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_LoweringForSize if step is NativeLowering else step, description)
            for step, description in manager.passes
        ]
        manager.finalize()
        return [manager]
