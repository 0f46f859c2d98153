"""The compiled loop that calls a user's variance estimator on one stratum after another."""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._compile.jit import helper, kernel, span
from ..._numerics import streams
from ..._numerics.arrays import Floats, FloatsOut, IntsOut, Keys, Matrix, MatrixOut, WordsOut
from ..joint.blocks import gather_matrix

#: What a function may ask for, in the order in which the loop lays it out.
PARAMETERS: dict[str, Any] = {
    "e": FloatsOut,
    "pik": FloatsOut,
    "joint": MatrixOut,
    "population_pik": Floats,
    "population_size": float,
    "rng": np.random.Generator,
}

# NumPy's SFC64 holds three words, a counter, and a word for half of the last draw.
_SEED_WORDS, _STATE_WORDS = 3, 5
NO_WORDS = np.empty(0, np.uint64)


class Strata(NamedTuple):
    """Strata laid end to end. What the function does not ask for is empty."""

    bounds: IntsOut  # offsets into `e` and `pik`
    e: FloatsOut
    pik: FloatsOut
    places: IntsOut  # in the table of joint probabilities, if there is one
    starts: IntsOut  # offsets into the π of all strata of the population
    stops: IntsOut
    population_size: FloatsOut
    seeds: WordsOut


def seeds_of(keys: Keys) -> Keys:
    """The words that start a generator, for one key after another."""
    return streams.child_keys(keys[:, None], np.arange(_SEED_WORDS)).ravel()


def reseedable_generator() -> tuple[np.random.Generator, WordsOut]:
    """A generator, and a view of its state that is valid for as long as it lives."""
    bits = np.random.SFC64(0)
    state = (ctypes.c_uint64 * _STATE_WORDS).from_address(bits.ctypes.state_address)
    return np.random.Generator(bits), np.ctypeslib.as_array(state)


@helper
def _reseed(state: WordsOut, seeds: Keys, stratum: int) -> None:
    for j in range(_STATE_WORDS):
        state[j] = seeds[_SEED_WORDS * stratum + j] if j < _SEED_WORDS else np.uint64(0)


@helper
def _are_finite(e: Floats) -> bool:
    finite = True
    for k in span(0, len(e)):
        finite &= abs(e[k]) < np.inf
    return finite


def loop(function: Callable[..., Any], names: list[str], defaults: tuple[Any, ...]) -> Any:
    """The loop, as plain Python. `function` takes the `PARAMETERS` in `names`, then `defaults`."""
    count = len(names)
    # numba indexes a tuple only by constants, so there is one for every place, used or not.
    places = [list(PARAMETERS).index(name) for name in names]
    first, second, third, fourth, fifth, sixth = places + [0] * (len(PARAMETERS) - count)
    has_joint = "joint" in names
    has_population = "population_pik" in names
    has_size = "population_size" in names
    has_rng = "rng" in names

    def each_stratum(
        s: Strata,
        population: Floats,
        table: Matrix,
        rng: Any,
        state: WordsOut,
        joints: FloatsOut,
        at: IntsOut,
        out: FloatsOut,
    ) -> None:
        """From stratum ``at[0]``, which follows the loop, so that an exception can be traced.

        `joints` has the strata's matrices or, if there is a table, room for one of them.
        """
        for h in range(at[0], len(out)):
            at[0] = h
            units = slice(s.bounds[h], s.bounds[h + 1])
            n = units.stop - units.start
            if has_rng:
                _reseed(state, s.seeds, h)
            if has_joint and len(table):
                gather_matrix(table, s.places[units], joints)
            v = (
                s.e[units],
                s.pik[units],
                joints[: n * n].reshape(n, n) if has_joint else None,
                population[s.starts[h] : s.stops[h]] if has_population else None,
                s.population_size[h] if has_size else None,
                rng,
            )
            chosen = v[first], v[second], v[third], v[fourth], v[fifth], v[sixth]
            out[h] = function(*(chosen[:count] + defaults)) if _are_finite(v[0]) else np.nan
            if has_joint and not len(table):
                joints = joints[n * n :]

    return each_stratum


def compiled_loop(
    names: list[str], defaults: tuple[Any, ...], variant: str, function: Callable[..., float]
) -> Callable[..., None]:
    # Handing a generator to compiled code takes some microseconds.
    declared = {"rng": np.random.Generator if "rng" in names else None}
    return kernel(
        loop(function, names, defaults), variant=variant, allocates=True, declared=declared
    )
