"""Loading and launching through the CUDA driver, in torch's context and on its current stream."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import torch


class DriverError(RuntimeError):
    """The driver refused a call."""


def _call(name: str, *arguments: Any) -> Any:
    from cuda.bindings import driver

    status, *results = getattr(driver, name)(*arguments)
    if status == driver.CUresult.CUDA_ERROR_OUT_OF_MEMORY:
        raise torch.OutOfMemoryError(f"{name} ran out of memory")
    if status != driver.CUresult.CUDA_SUCCESS:
        raise DriverError(f"{name} failed with {status.name}")
    return results[0] if results else None


@cache
def _primary_context(index: int) -> Any:
    """The one that torch uses."""
    _call("cuInit", 0)
    return _call("cuDevicePrimaryCtxRetain", _call("cuDeviceGet", index))


@contextmanager
def working_on(device: torch.device) -> Iterator[None]:
    """A thread's current context may be another device's, or none at all."""
    _call("cuCtxPushCurrent", _primary_context(device.index))
    try:
        yield
    finally:
        _call("cuCtxPopCurrent")


def functions_in(image: bytes, device: torch.device, *names: str) -> list[Any]:
    with working_on(device):
        module = _call("cuModuleLoadData", image)
        return [_call("cuModuleGetFunction", module, name.encode()) for name in names]


def launch(
    function: Any, device: torch.device, blocks: int, threads: int, shared_bytes: int, *arguments: Any
) -> None:
    """`arguments` are ctypes values, which the driver copies before it returns."""
    pointers = (ctypes.c_void_p * len(arguments))(*map(ctypes.addressof, arguments))
    stream = torch.cuda.current_stream(device).cuda_stream
    with working_on(device):
        grid = (blocks, 1, 1, threads, 1, 1)
        _call("cuLaunchKernel", function, *grid, shared_bytes, stream, ctypes.addressof(pointers), 0)
