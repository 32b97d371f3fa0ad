"""Which devices a solve runs on."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import torch

from ...model.errors import InputError

CPU = torch.device("cpu")
CPU_CHUNK_BYTES = 64 * 2**20  # so that the tensors of one operation stay in the last-level cache
GPU_MEMORY_SHARE = 0.5


def devices_named(name: Any) -> list[torch.device]:
    """`auto` is every visible GPU, or else the CPU. Several devices are a list, or joined by commas."""
    if name == "auto":
        return [torch.device("cuda", i) for i in range(_gpus())] or [CPU]
    names = name.split(",") if isinstance(name, str) else name if isinstance(name, list | tuple) else [name]
    devices = [_device(one) for one in names]
    if len({device.type for device in devices}) != 1:
        raise InputError(f"device {name} must name devices of one type; use the CPU or GPUs, not both")
    return devices


@contextmanager
def without_default_device() -> Iterator[None]:
    """Our tensors are on the CPU unless we name a device, whatever `torch.set_default_device` says."""
    # In torch 2.6, `get_default_device` fails after `set_default_device(None)`.
    with nullcontext() if torch.empty(0).device == CPU else CPU:  # which slows every operation
        yield


def _gpus() -> int:
    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def _device(name: Any) -> torch.device:
    try:
        device = torch.device(name.strip() if isinstance(name, str) else name)
    except (RuntimeError, TypeError):
        raise InputError(f"unknown device '{name}'; use auto, cpu, cuda or cuda:N") from None
    if device.type == "cpu":
        return CPU
    if device.type != "cuda":
        raise InputError(f"device '{name}' is not supported, as checking needs float64; use cpu or cuda")
    if (device.index or 0) >= _gpus():
        raise InputError(f"device '{name}' is absent: torch sees {_gpus()} CUDA device(s); use auto or cpu")
    return torch.device("cuda", torch.cuda.current_device() if device.index is None else device.index)


def chunk_bytes(device: torch.device) -> int:
    if device.type == "cpu":
        return CPU_CHUNK_BYTES * max(1, torch.get_num_threads() // 2)
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return int(GPU_MEMORY_SHARE * (torch.cuda.mem_get_info(device)[0] + cached))
