"""Counter-based random numbers: a draw is a hash of (seed, run, iteration, stream, element).

No generator has state, so a run is the same in any batch. Words are 32 bits held in int64, and
multipliers are below 2³¹, so that no product overflows. `kernels/simd.hpp` has the same hash.
"""

import hashlib
import math

import torch
from torch import Tensor

MASK = 0xFFFFFFFF
STRIDE = 0x61C88647  # odd, so that distinct elements stay distinct


def mix(word: Tensor) -> Tensor:
    """A bijection on 32-bit words in which each input bit moves every output bit."""
    word = ((word ^ (word >> 16)) * 0x21F0AAAD) & MASK
    word = ((word ^ (word >> 15)) * 0x735A2D97) & MASK
    return word ^ (word >> 15)


def seed_word(seed: int) -> int:
    return int.from_bytes(hashlib.blake2s(str(seed).encode(), digest_size=4).digest(), "little")


def run_keys(seed: int, runs: Tensor) -> Tensor:
    """One distinct key per run number, [R]."""
    return mix(mix(runs & MASK) ^ seed_word(seed))


def fold(keys: Tensor, counter: Tensor | int) -> Tensor:
    """New keys for an iteration or a stream."""
    return mix((keys + ((counter + 1) & MASK) * STRIDE) & MASK)


def words(keys: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Random 32-bit words, [*keys.shape, *shape]."""
    element = torch.arange(math.prod(shape), device=keys.device).reshape(shape)
    return mix((keys.reshape(*keys.shape, *[1] * len(shape)) + element * STRIDE) & MASK)


def uniform(keys: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Float32 draws in (0, 1) with 23 random bits, [*keys.shape, *shape]."""
    return ((words(keys, shape) >> 9).float() + 0.5) * 2.0**-23


def uniform_pair(keys: Tensor, shape: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """Two draws in [0, 1) with 16 random bits each, for the price of one hash."""
    word = words(keys, shape)
    return (word >> 16).float() * 2.0**-16, (word & 0xFFFF).float() * 2.0**-16


def logistic(draw: Tensor) -> Tensor:
    """Standard logistic noise from uniform draws in (0, 1)."""
    return torch.log(draw / (1 - draw))
