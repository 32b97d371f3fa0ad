"""A kernel's arguments, by name. One schema makes the C++ struct and checks every tensor."""

import ctypes
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor

from . import host
from .cache import Source
from .cuda import launch as gpu

C_TYPES = {
    "bool": "uint8_t",
    "uint8": "uint8_t",
    "int64": "int64_t",
    "float32": "float",
    "float64": "double",
}
NUMBERS = {"int64": ctypes.c_int64, "float32": ctypes.c_float, "float64": ctypes.c_double}
# The first iteration, their number, and the axis of their trace. A kernel's memory depends on none.
BURST = ("first", "count", "I")


class _Argument(NamedTuple):
    dtype: str
    axes: tuple[str, ...]
    written: bool
    # The same as each call tests it. An axis is its name, or else its size, and whether it may be one.
    torch_dtype: torch.dtype
    shape: tuple[tuple[str | int, bool], ...]


def _argument(words: str, written: bool) -> _Argument:
    dtype, *axes = words.split()
    shape = tuple((int(axis) if axis.isdigit() else axis.rstrip("?"), axis.endswith("?")) for axis in axes)
    return _Argument(dtype, tuple(axes), written, getattr(torch, dtype), shape)


@dataclass(frozen=True, eq=False)
class Kernel:
    """The C++ source in the folder `name`, and what it takes.

    `reads` and `writes` map a name to a type and its axes, as in "float64 S? T N". With no axes it
    is a number. An axis is a count, or a letter that is the same size wherever it stands; with a
    question mark it may also have length one.
    """

    name: str
    reads: Mapping[str, str]
    writes: Mapping[str, str]

    @cached_property
    def _arguments(self) -> dict[str, _Argument]:
        return {
            name: _argument(words, name in self.writes)
            for name, words in {**self.reads, **self.writes}.items()
        }

    @cached_property
    def _sizes(self) -> list[str]:
        axes = (axis.rstrip("?") for argument in self._arguments.values() for axis in argument.axes)
        return [axis for axis in dict.fromkeys(axes) if not axis.isdigit()]

    @cached_property
    def header(self) -> str:
        """The C++ declaration of `Arguments`."""
        members = [f"int64_t {size};" for size in self._sizes]
        for name, (dtype, axes, written, *_) in self._arguments.items():
            item = C_TYPES[dtype] if written or not axes else f"const {C_TYPES[dtype]}"
            members.append(f"Array<{item}, {len(axes)}> {name};" if axes else f"{item} {name};")
        return "\n".join(["#pragma once", '#include "arrays.hpp"', "struct Arguments {", *members, "};", ""])

    @cached_property
    def _struct(self) -> Any:
        members: list[tuple[str, Any]] = [(size, ctypes.c_int64) for size in self._sizes]
        for name, (dtype, axes, *_) in self._arguments.items():
            members.append((name, ctypes.c_int64 * (1 + len(axes)) if axes else NUMBERS[dtype]))
        return type("Arguments", (ctypes.Structure,), {"_fields_": members})

    @cached_property
    def source(self) -> Source:
        return Source(self.name, self.header)

    def bind(self, **given: Any) -> "Call":
        """Check the arguments that stay the same from call to call, once."""
        return Call(self, {}, {}, {}).bind(**given)

    def run(self, **given: Any) -> None:
        self.bind().run(**given)


class Call(NamedTuple):
    """A kernel with some of its arguments."""

    kernel: Kernel
    sizes: dict[str, int]
    members: dict[str, Any]  # of the struct
    tensors: dict[str, Tensor]  # which must outlive their pointers

    @property
    def device(self) -> torch.device | None:
        return next((tensor.device for tensor in self.tensors.values()), None)

    def bind(self, **given: Any) -> "Call":
        kernel = self.kernel
        bound = Call(kernel, dict(self.sizes), dict(self.members), dict(self.tensors))
        device = self.device
        for name, value in given.items():
            if (argument := kernel._arguments.get(name)) is None:
                raise TypeError(f"the {kernel.name} kernel does not take {name}")
            if not argument.axes:
                bound.members[name] = int(value) if argument.dtype == "int64" else float(value)
                continue
            if not _fits(value, argument, bound.sizes) or value.device != (device := device or value.device):
                is_tensor = isinstance(value, Tensor)
                what = f"{value.dtype} {tuple(value.shape)} on {value.device}" if is_tensor else type(value)
                raise TypeError(
                    f"the {kernel.name} kernel takes {name} as {argument.dtype} {argument.axes} on "
                    f"{bound.device or 'a CPU or GPU'}, contiguous if it is written, with {bound.sizes}; "
                    f"it was given {what}"
                )
            bound.tensors[name] = tensor = value.contiguous()
            strides = [
                step if size > 1 else 0 for step, size in zip(tensor.stride(), tensor.shape, strict=True)
            ]
            bound.members[name] = (tensor.data_ptr(), *strides)
        return bound

    def run(self, **given: Any) -> None:
        """Run where the tensors are. The tensors that the schema lists as written are updated in place."""
        kernel, sizes, members, _ = call = self.bind(**given)
        if missing := kernel._arguments.keys() - members.keys():
            raise TypeError(f"the {kernel.name} kernel lacks {', '.join(sorted(missing))}")
        struct = kernel._struct(**dict.fromkeys(kernel._sizes, 1) | sizes, **members)
        if (device := call.device) is not None and device.type == "cuda":
            whole = [
                (name, x) for name, x in (sizes | members).items() if type(x) is int and name not in BURST
            ]
            gpu.run(kernel.source, struct, device, frozenset(whole), max(members.get("count", 1), 1))
        else:
            host.run(kernel.source, struct)
        del call  # only now may its copies go


def _fits(tensor: Any, argument: _Argument, sizes: dict[str, int]) -> bool:
    """Whether the tensor is as stated. It fixes the `sizes` that are not yet known."""
    if not isinstance(tensor, Tensor) or tensor.dtype != argument.torch_dtype:
        return False
    if len(shape := tensor.shape) != len(argument.shape) or not (tensor.is_cpu or tensor.is_cuda):
        return False
    for (axis, may_be_one), size in zip(argument.shape, shape, strict=True):
        if not (may_be_one and size == 1) and size != (
            sizes.setdefault(axis, size) if isinstance(axis, str) else axis
        ):
            return False
    return not argument.written or tensor.is_contiguous()
