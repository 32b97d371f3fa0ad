"""Running a kernel on a GPU: its grid, its scratch memory, and the launches of its steps."""

import ctypes
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from ..cache import Source
from . import driver, nvrtc

SCRATCH_SHARE = 0.125  # of a GPU's memory. With more jobs than that holds, each block takes several
MOST_BLOCKS = 2**31 - 1


class Needs(ctypes.Structure):
    """As in entry.hpp."""

    _fields_ = [
        (name, ctypes.c_int64)
        for name in ("jobs", "threads", "parts", "common_bytes", "far_bytes", "near_bytes")
    ]


class Launch(ctypes.Structure):
    """As in entry.hpp."""

    _fields_ = [
        ("common", ctypes.c_void_p),
        ("far", ctypes.c_void_p),
        ("needs", Needs),
        *((name, ctypes.c_int64) for name in ("first_step", "end_step", "does_parts", "finishes")),
    ]


@dataclass
class Module:
    """One kernel on one GPU."""

    device: torch.device
    measure: Any
    work: Any
    known: dict[Hashable, Needs] = field(default_factory=dict)

    def needs_for(self, arguments: ctypes.Structure, sizes: Hashable) -> Needs:
        """This waits for the GPU, but only the first time that it meets these sizes."""
        if sizes not in self.known:
            found = torch.empty(len(Needs._fields_), dtype=torch.int64, device=self.device)
            driver.launch(self.measure, self.device, 1, 1, 0, arguments, ctypes.c_void_p(found.data_ptr()))
            self.known[sizes] = Needs(*found.tolist())
        return self.known[sizes]


_loaded: dict[tuple[Source, torch.device], Module] = {}


def architecture_of(device: torch.device) -> str:
    return nvrtc.architecture_for(*torch.cuda.get_device_capability(device))


def is_built(device: torch.device, *sources: Source) -> bool:
    return all(
        (source, device) in _loaded or nvrtc.stored_image(source, architecture_of(device))
        for source in sources
    )


def load(device: torch.device, *sources: Source) -> list[Module]:
    """Those not in the cache are built side by side."""
    if missing := [source for source in sources if (source, device) not in _loaded]:
        architecture = architecture_of(device)
        with ThreadPoolExecutor(len(missing)) as pool:
            images = list(pool.map(lambda source: nvrtc.image_of(source, architecture), missing))
        for source, image in zip(missing, images, strict=True):
            _loaded[source, device] = Module(device, *driver.functions_in(image, device, "measure", "work"))
    return [_loaded[source, device] for source in sources]


def _scratch(device: torch.device, needs: Needs) -> tuple[Tensor, int]:
    """Memory for the jobs and then for the blocks, and how many blocks it serves."""
    allowed = int(SCRATCH_SHARE * torch.cuda.get_device_properties(device).total_memory)
    blocks = max(1, min(needs.jobs * needs.parts, allowed // max(needs.far_bytes, 1), MOST_BLOCKS))
    while True:
        try:
            size = needs.jobs * needs.common_bytes + blocks * needs.far_bytes
            return torch.empty(size, dtype=torch.uint8, device=device), blocks
        except torch.OutOfMemoryError:
            if blocks == 1:
                raise
            blocks //= 2


def run(
    source: Source, arguments: ctypes.Structure, device: torch.device, sizes: Hashable, steps: int
) -> None:
    """It returns before the GPU is done. Torch reuses freed memory only later on the same stream."""
    (module,) = load(device, source)
    needs = module.needs_for(arguments, sizes)
    if not needs.jobs:
        return
    scratch, blocks = _scratch(device, needs)
    common = scratch.data_ptr()
    far = common + needs.jobs * needs.common_bytes

    def launch(count: int, first: int, end: int, *, does_parts: bool, finishes: bool) -> None:
        stated = Launch(common, far, needs, first, end, does_parts, finishes)
        driver.launch(module.work, device, count, needs.threads, needs.near_bytes, arguments, stated)

    if needs.parts == 1:
        launch(blocks, 0, steps, does_parts=True, finishes=True)
        return
    for step in range(steps):  # blocks can wait for each other only between launches
        launch(blocks, step, step + 1, does_parts=True, finishes=False)
        launch(min(needs.jobs, MOST_BLOCKS), step, step + 1, does_parts=False, finishes=True)
