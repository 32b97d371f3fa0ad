"""A kernel's arguments, by name. One schema makes the C++ struct and checks every tensor."""

import ctypes
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor

from . import build

C_TYPES = {
    "bool": "uint8_t",
    "uint8": "uint8_t",
    "int64": "int64_t",
    "float32": "float",
    "float64": "double",
}
NUMBERS = {"int64": ctypes.c_int64, "float32": ctypes.c_float, "float64": ctypes.c_double}


class _Argument(NamedTuple):
    dtype: str
    axes: tuple[str, ...]
    written: bool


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
            name: _Argument(words.split()[0], tuple(words.split()[1:]), name in self.writes)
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
        for name, (dtype, axes, written) in self._arguments.items():
            item = C_TYPES[dtype] if written or not axes else f"const {C_TYPES[dtype]}"
            members.append(f"Array<{item}, {len(axes)}> {name};" if axes else f"{item} {name};")
        return "\n".join(['#include "arrays.hpp"', "struct Arguments {", *members, "};", ""])

    @cached_property
    def _struct(self) -> Any:
        members: list[tuple[str, Any]] = [(size, ctypes.c_int64) for size in self._sizes]
        for name, (dtype, axes, _) in self._arguments.items():
            members.append((name, ctypes.c_int64 * (1 + len(axes)) if axes else NUMBERS[dtype]))
        return type("Arguments", (ctypes.Structure,), {"_fields_": members})

    @cached_property
    def source(self) -> build.Source:
        return build.Source(self.name, self.header)

    def run(self, **given: Any) -> None:
        """Run on the CPU. The tensors in `writes` are updated in place."""
        if given.keys() != self._arguments.keys():
            odd = sorted(given.keys() ^ self._arguments.keys())
            raise TypeError(f"the {self.name} kernel lacks, or does not take, {', '.join(odd)}")
        struct = self._struct(**self._checked_sizes(given))
        alive = []  # copies must outlive the call
        for name, (dtype, axes, _) in self._arguments.items():
            if not axes:
                setattr(struct, name, int(given[name]) if dtype == "int64" else float(given[name]))
                continue
            alive.append(tensor := given[name].contiguous())
            strides = [step * (size > 1) for step, size in zip(tensor.stride(), tensor.shape, strict=True)]
            setattr(struct, name, (tensor.data_ptr(), *strides))
        (library,) = build.load(self.source)
        threads = torch.get_num_threads()
        library.scratch_bytes.restype = ctypes.c_int64
        scratch = torch.empty(library.scratch_bytes(ctypes.byref(struct), threads), dtype=torch.uint8)
        library.run(ctypes.byref(struct), ctypes.c_void_p(scratch.data_ptr()), threads)

    def _checked_sizes(self, given: Mapping[str, Any]) -> dict[str, int]:
        sizes: dict[str, int] = {}
        for name, argument in self._arguments.items():
            if argument.axes and not _fits(given[name], argument, sizes):
                found = given[name]
                what = f"{found.dtype} {tuple(found.shape)}" if isinstance(found, Tensor) else type(found)
                raise TypeError(
                    f"the {self.name} kernel takes {name} as {argument.dtype} {argument.axes} on the "
                    f"CPU, contiguous if it is written, with {sizes}; it was given {what}"
                )
        return dict.fromkeys(self._sizes, 1) | sizes


def _fits(tensor: Any, argument: _Argument, sizes: dict[str, int]) -> bool:
    """Whether the tensor is as stated. It fixes the `sizes` that are not yet known."""
    if not isinstance(tensor, Tensor) or not tensor.is_cpu or tensor.ndim != len(argument.axes):
        return False
    for axis, size in zip(argument.axes, tensor.shape, strict=True):
        if axis.endswith("?") and size == 1:
            continue
        if size != (int(axis) if axis.isdigit() else sizes.setdefault(axis.rstrip("?"), size)):
            return False
    return tensor.dtype == getattr(torch, argument.dtype) and (tensor.is_contiguous() or not argument.written)
