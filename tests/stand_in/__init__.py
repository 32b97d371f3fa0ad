"""Two GPUs for a machine that has none. All of uc-torch runs as it is, and so does `cuda-bindings`.

tensors.py    torch on a pretended device: it refuses mixed devices, and illegal captures
driver.py     a libcuda that checks each call, and hands launches to the emulator
emulator.hpp  a grid's blocks and a block's threads, phase by phase, in shuffled order
"""

from contextlib import contextmanager

import pytest

from .driver import driver
from .tensors import pretending


@contextmanager
def two_gpus():
    """Yields the driver, whose `tally` counts what was done."""
    with pytest.MonkeyPatch.context() as patch, pretending(patch) as tally:
        driver().tally = tally
        yield driver()
    assert not driver().take_faults()
