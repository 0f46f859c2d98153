"""What every design offers."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core import checks, streams, threads
from .._core.arrays import Floats, Ints, Keys, Matrix, owners
from .._core.errors import TooLargeError
from .._core.limits import require_memory
from .._core.streams import Seed
from .draws import Draws, Support, concatenate
from .structure import Structure

JOINT_METHODS = ("exact", "hajek", "hartley_rao", "simulated")
MOST_SAMPLES = 5_000_000

_BLOCK_COST = 2**17
_BAND_CELLS = 2**21


class Design(ABC):
    """The base of all designs. Set-up is paid once; units are numbered from 0.

    Attributes
    ----------
    pik : numpy.ndarray
        The inclusion probabilities, or with replacement the expected numbers of draws.
    N : int
        The number of units in the population.
    n : int or None
        The sample size, if it is fixed.
    with_replacement, has_exact_pik, has_exact_joint : bool

    Examples
    --------
    >>> design = sv.designs.Sampford([0.2, 0.4, 0.6, 0.8])
    >>> design.N, design.n, design.has_exact_joint
    (4, 2, True)
    """

    with_replacement = False
    has_exact_pik = True
    has_exact_joint = False

    # Members with a leading underscore are the interface to the rest of the package.
    _structure = Structure()

    def __init__(self, pik: Floats, n: int | None) -> None:
        if len(pik) == 0:
            raise ValueError("a design needs at least one unit")
        self.pik, self.N, self.n = np.array(pik), len(pik), n
        self.pik.flags.writeable = False

    def draw(self, rng: Seed = None) -> Ints:
        """Draw one sample.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        numpy.ndarray
            Sorted positions. A unit drawn twice appears twice.

        Examples
        --------
        >>> sv.designs.MaxEntropy([1, 0, 1]).draw(rng=1)
        array([0, 2])
        """
        return self._replicates(streams.root_key(rng), 0, 1).units

    def draw_many(self, reps: int, rng: Seed = None) -> Any:
        """Draw the samples that a study with the same `rng` would use.

        Parameters
        ----------
        reps : int
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        numpy.ndarray or list of numpy.ndarray
            A reps × n array, or a list if the size is random.

        Examples
        --------
        >>> sv.designs.SimpleRandom(10, 3).draw_many(100, rng=1).shape
        (100, 3)
        """
        reps = checks.count("reps", reps)
        require_memory(f"{reps} samples", reps * self._mean_size, "draw fewer at a time")
        root = streams.root_key(rng)
        if self.n is None:
            draws = concatenate(list(self._blocks(root, reps, lambda _, block: block)))
            return np.split(draws.units, draws.offsets[1:-1]) if reps else []
        samples = np.empty((reps, self.n), np.int64)

        def store(start: int, block: Draws) -> None:
            samples[start : start + block.reps] = block.units.reshape(block.reps, samples.shape[1])

        for _ in self._blocks(root, reps, store):
            pass
        return samples

    def joint(
        self, units: Any = None, *, method: str = "exact", reps: int = 100_000, rng: Seed = None
    ) -> Matrix:
        """Joint inclusion probabilities: exact, unless an approximation is named.

        Parameters
        ----------
        units : array_like of int, optional
            The rows and columns wanted; all by default. Nothing larger is built.
        method : {"exact", "hajek", "hartley_rao", "simulated"}
            "simulated" gives the frequencies in `reps` samples drawn with `rng`.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> sv.designs.Sampford([0.2, 0.4, 0.6, 0.8]).joint([0, 1]).round(4)
        array([[0.2   , 0.0277],
               [0.0277, 0.4   ]])
        """
        checks.choice("method", method, JOINT_METHODS)
        if method == "exact":
            self._require_exact_joint()
        chosen = np.arange(self.N) if units is None else checks.positions("units", units, self.N)
        size = len(chosen)
        require_memory(f"a {size} × {size} matrix", size**2, "pass the sampled units to joint()")
        if method == "simulated":
            return self._frequencies(chosen, checks.count("reps", reps, 1), streams.root_key(rng))
        joint = np.empty((size, size))
        for band, block in self._joint_bands(chosen, method):
            # The mirror image makes the matrix symmetric to the last bit.
            square = block[:, band]
            block[:, band] = np.tril(square) + np.tril(square, -1).T
            joint[band, : band.stop], joint[: band.stop, band] = block, block.T
        return joint

    def __repr__(self) -> str:
        size = f"n={self.n}" if self.n is not None else f"E(n)={self._mean_size:.6g}"
        note = "" if self.has_exact_pik else ", pik approximate"
        return f"{type(self).__name__}(N={self.N}, {size}{note})"

    @abstractmethod
    def _draw(self, keys: Keys) -> Draws:
        """One sample from each random stream."""

    @abstractmethod
    def _joint(self, rows: Ints, columns: Ints, method: str) -> Matrix:
        """A rectangle of the joint matrix."""

    @property
    @abstractmethod
    def _has_zero_joint(self) -> bool:
        """Whether two units that can each be drawn are never drawn together."""

    def _replicates(self, root: int, start: int, stop: int) -> Draws:
        return self._draw(streams.child_keys(root, np.arange(start, stop)))

    @property
    def _mean_size(self) -> float:
        return float(self.pik.sum()) if self.n is None else self.n

    @property
    def _has_random_size(self) -> bool:
        """Whether the number of first-stage units varies."""
        return self.n is None

    @property
    def _cost(self) -> float:
        """The time of a draw, in steps of some tens of nanoseconds."""
        return self._mean_size + self.N / 1024

    def _ingredients(self) -> list[Any]:
        """All that sets this design's samples apart from those of another with the same π."""
        return []

    def _identity(self) -> str:
        digest = hashlib.sha256(type(self).__name__.encode())
        for item in (self.pik, *self._ingredients()):
            digest.update(item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode())
        return digest.hexdigest()

    def _require_exact_joint(self) -> None:
        if not self.has_exact_joint:
            raise ValueError(
                f"{self} has no exact joint inclusion probabilities; name an approximation: "
                'joint(method="hajek"), "hartley_rao" or "simulated"'
            )

    def _joint_bands(self, units: Ints, method: str) -> Iterator[tuple[slice, Matrix]]:
        """Bands of rows of the joint matrix, each as far as the diagonal."""
        height = max(1, _BAND_CELLS // max(len(units), 1))
        for start in range(0, len(units), height):
            band = slice(start, min(start + height, len(units)))
            yield band, self._joint(units[band], units[: band.stop], method)

    def _blocks(self, root: int, reps: int, use: Any) -> Iterator[Any]:
        """``use(start, draws)`` for consecutive blocks of replicates, on all threads."""
        step = max(1, int(_BLOCK_COST / (self._cost + 1)))

        def work(start: int) -> Any:
            return use(start, self._replicates(root, start, min(start + step, reps)))

        starts = range(0, reps, step)
        if len(starts) < 2 or threads.in_worker():
            return map(work, starts)
        return threads.ordered_map(work, starts, threads.thread_count())

    def _frequencies(self, units: Ints, reps: int, root: int) -> Matrix:
        from scipy import sparse

        def pairs(_: int, block: Draws) -> Any:
            cells = (np.ones(len(block.units)), (owners(block.offsets), block.units))
            drawn = sparse.csc_array(cells, shape=(block.reps, self.N))[:, units].sign()
            return (drawn.T @ drawn).tocoo()

        counts = np.zeros((len(units), len(units)))
        for block in self._blocks(root, reps, pairs):
            counts[block.row, block.col] += block.data
        return counts / reps

    def _support_size(self) -> float:
        raise ValueError(
            f"the probabilities of {self}'s samples are not known, so they cannot be enumerated; "
            "give a number of replicates"
        )

    def _enumerate(self) -> Support:
        raise NotImplementedError

    def _support(self) -> Support:
        """Every sample with its probability, refused at once if there are too many."""
        size = self._support_size()
        way_round = "give a number of replicates"
        if size > MOST_SAMPLES:
            shown = f"{size:.3g}" if size < 1e300 else "over 1e300"
            raise TooLargeError(
                f"{self} has {shown} possible samples, and the limit is {MOST_SAMPLES:,}; "
                f"{way_round}"
            )
        require_memory(f"{size:.0f} samples", 3 * size * self._mean_size, way_round)
        return self._enumerate()
