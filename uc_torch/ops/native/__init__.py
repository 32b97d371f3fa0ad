"""CPU kernels behind `torch.library`. Each repeats a torch definition, and is tested against it."""

import ctypes
from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from .build import CompilerError, is_built, load

__all__ = ["CompilerError", "is_built", "load", "run"]

KERNELS = ("hpso", "ascent", "flight")
_operators = torch.library.Library("uc_torch", "DEF")


class _View(ctypes.Structure):
    """`View` in tensor.hpp."""

    _fields_ = [("data", ctypes.c_void_p), ("item_size", ctypes.c_int64), ("shape", ctypes.c_int64 * 6)]


def _call(kernel: str, inputs: list[Tensor], state: list[Tensor], options: list[int]) -> None:
    tensors = [*inputs, *state]
    views = (_View * len(tensors))(*(_View(x.data_ptr(), x.element_size(), tuple(x.shape)) for x in tensors))
    library = load(kernel)[0]
    fault = library.run(
        views, len(tensors), (ctypes.c_int64 * len(options))(*options), torch.get_num_threads()
    )
    if fault:
        raise RuntimeError(f"the {kernel} kernel was given tensors of the wrong type or number")


for _kernel in KERNELS:
    _operators.define(f"{_kernel}(Tensor[] inputs, Tensor(a!)[] state, int[] options) -> ()")
    _operators.impl(_kernel, partial(_call, _kernel), "CPU")
    _operators.impl(_kernel, lambda inputs, state, options: None, "Meta")


def run(kernel: str, inputs: Sequence[Tensor], state: Sequence[Tensor], options: Sequence[int]) -> None:
    """Run a kernel, which updates the contiguous tensors of `state` in place."""
    assert all(x.is_contiguous() for x in state)
    getattr(torch.ops.uc_torch, kernel)(
        [x.contiguous() for x in inputs], list(state), [int(o) for o in options]
    )
