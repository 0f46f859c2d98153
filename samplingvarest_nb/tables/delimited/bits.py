"""A long mask packed 64 entries to a word, on which logic and running counts cost little."""

from dataclasses import dataclass

import numpy as np

_ONE, _TOP = np.uint64(1), np.uint64(63)


@dataclass(frozen=True)
class Bits:
    """No words stand for no places. Most files lack some byte, whose logic then costs nothing."""

    words: np.ndarray

    @classmethod
    def of(cls, mask: np.ndarray) -> "Bits":
        words = np.empty(len(mask) // 64 + 1, "<u8")
        words[-1] = 0
        packed = np.packbits(mask, bitorder="little")
        words.view(np.uint8)[: len(packed)] = packed
        return cls(words)

    def __and__(self, other: "Bits") -> "Bits":
        return NOWHERE if self is NOWHERE or other is NOWHERE else Bits(self.words & other.words)

    def __or__(self, other: "Bits") -> "Bits":
        if self is NOWHERE or other is NOWHERE:
            return other if self is NOWHERE else self
        return Bits(self.words | other.words)

    def __sub__(self, other: "Bits") -> "Bits":
        return self if self is NOWHERE or other is NOWHERE else Bits(self.words & ~other.words)

    def __bool__(self) -> bool:
        return bool(self.words.max(initial=0))

    def following(self) -> "Bits":
        """The places just after these."""
        if self is NOWHERE:
            return self
        words = self.words << _ONE
        words[1:] |= self.words[:-1] >> _TOP
        return Bits(words)

    def between_pairs(self) -> "Bits":
        """From the first of these up to the second, from the third up to the fourth, and so on."""
        words = self.words.copy()
        for shift in (1, 2, 4, 8, 16, 32):
            words ^= words << np.uint64(shift)
        is_open_after = np.bitwise_xor.accumulate(words >> _TOP)
        words[1:] ^= -is_open_after[:-1]  # all ones after an odd number
        return Bits(words)

    def places(self) -> np.ndarray:
        occupied = np.flatnonzero(self.words != 0)
        words = self.words[occupied]
        below_lowest = words - _ONE
        if not (words & below_lowest).any():  # one place in each word
            return 64 * occupied + np.bitwise_count(below_lowest)
        octets = self.words.view(np.uint8)
        occupied = np.flatnonzero(octets != 0)
        within = np.flatnonzero(np.unpackbits(octets[occupied], bitorder="little").view(np.bool_))
        return 8 * occupied[within >> 3] + (within & 7)

    def at(self, places: np.ndarray) -> np.ndarray:
        if self is NOWHERE:
            return np.zeros(len(places), bool)
        return self.words.take(places >> 6) >> (places & 63).view(np.uint64) & _ONE == _ONE

    def count_before(self, places: np.ndarray) -> np.ndarray:
        """How many of these come before each of the places."""
        if self is NOWHERE:
            return np.zeros_like(places)
        to_word_end = np.bitwise_count(self.words).astype(np.int64).cumsum()
        word = places >> 6
        later = self.words.take(word) >> (places & 63).view(np.uint64)
        return to_word_end.take(word) - np.bitwise_count(later)


NOWHERE = Bits(np.empty(0, "<u8"))
