"""Random streams that depend on a seed and a number alone (SplitMix64)."""

import numbers
from typing import TypeAlias

import numpy as np

from .arrays import Ints, Keys, WordsOut
from .jit import helper

Seed: TypeAlias = int | np.integer | np.random.Generator | np.random.SeedSequence | None

_STEP = np.uint64(0x9E3779B97F4A7C15)


def root_key(rng: Seed) -> int:
    """The 64-bit key from which all of a call's streams derive. A Generator is advanced."""
    if isinstance(rng, bool) or (isinstance(rng, numbers.Real) and not _is_seed(rng)):
        raise ValueError(f"rng must be a non-negative integer or a numpy Generator, not {rng!r}")
    return int(np.random.default_rng(rng).integers(2**64, dtype=np.uint64))


def _is_seed(number: numbers.Real) -> bool:
    return isinstance(number, numbers.Integral) and int(number) >= 0


@helper
def _mix(word: Keys) -> Keys:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


def child_keys(parents: Keys | int, numbers: Ints) -> Keys:
    """Keys of the numbered streams under `parents`: replicates of a seed, parts of a replicate."""
    steps = (numbers.astype(np.uint64) + np.uint64(1)) * _STEP
    return _mix(_mix(steps) ^ np.asarray(parents, np.uint64))


@helper
def uniform(stream: WordsOut) -> float:
    """The next number in the open interval (0, 1)."""
    stream[0] += _STEP
    return (float(np.int64(_mix(stream[0]) >> np.uint64(12))) + 0.5) * 2.0**-52


@helper
def exponential(stream: WordsOut) -> float:
    """The next standard exponential variate."""
    return -np.log(uniform(stream))


@helper
def below(stream: WordsOut, bound: int) -> int:
    """The next integer in [0, bound)."""
    return int(uniform(stream) * bound)
