"""This module gives each random number its own key, so that array shapes do not affect draws.

A key is a 64-bit word, and `fold_in` reads the SplitMix64 generator at any position. Keying every
element with `jax.random.fold_in` would have the same effect at several times the cost. The keys are
the same with and without JAX's 64-bit types, so the variates differ only by rounding.
"""

import hashlib
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.random import define_prng_impl
from jaxtyping import Array, ArrayLike, Bool, Float, Integer, PRNGKeyArray, Shaped, UInt32, UInt64

from jhpp._jaxext.special import cos_pi, log
from jhpp._jaxext.vectorizing import is_vectorized
from jhpp._jaxext.words import Pairs, as_words, constant, halves, joined

Key = UInt64[Array, ""] | Pairs
Keys = UInt64[Array, "*shape"] | Pairs

LOG_ZERO = -1e30
"""This is the log weight of a masked slot. Unlike −∞, it can be subtracted from itself."""

_GAMMA_ATTEMPTS = 15
"""On the vectorized path, the rejection sampler for a gamma variate makes this many attempts.

Each fails with probability under 0.049, so all fail with probability under 2⁻⁶⁵, which is finer
than a 64-bit key can resolve.
"""

_LEAST_BITS = 2**9
"""These 32 bits give the smallest float32 uniform above 0, since JAX uses only the upper 23."""


@jax.jit
def _mix(key: Any, index: Any) -> Any:
    word = key + (index + constant(1)) * constant(0x9E3779B97F4A7C15)
    word = (word ^ (word >> 30)) * constant(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> 27)) * constant(0x94D049BB133111EB)
    return word ^ (word >> 31)


def fold_in(key: Keys, *indices: ArrayLike) -> Any:
    """Derive new keys from `key` and each array of indices in turn. The arguments broadcast."""
    for index in indices:
        key = _mix(key, as_words(index))
    return key


def branch(key: Any, name: str) -> Key:
    """Return the key of a named step.

    The name is hashed into the key, so steps that share a key must have different names. The result
    is not yet mixed, so it must pass through `fold_in` before it is used to draw a variate.
    """
    word = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])
    return key * constant(word | 1) + constant(word >> 1)


def key_grid(key: Key, *shape: int, first: ArrayLike = 0) -> Keys:
    """Return a key for each element of an array of this shape, with rows numbered from `first`."""
    rows, *others = jnp.indices(shape, sparse=True)
    return fold_in(key, rows if isinstance(first, int) and not first else first + rows, *others)


def uniform(keys: Keys) -> Float[Array, "*shape"]:
    """Draw a uniform variate strictly between 0 and 1 for each key.

    Each is built from two integers of at most 32 bits, whose conversion a CPU can vectorise.
    """
    if isinstance(keys, Pairs):
        fraction = (keys.high.astype(float) + (keys.low.astype(float) + 0.5) * 2.0**-32) * 2.0**-32
        return jnp.minimum(fraction, 1 - 2.0**-24)
    high, low = (x.astype(jnp.int32).astype(float) for x in (keys >> 38, keys << 26 >> 37 | 1))
    return high * 2.0**-26 + low * 2.0**-53


def uniform_at(key: UInt32[Array, "2"], places: Integer[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Draw a float32 uniform in (0, 1] for each index in `places`, from a key's two `halves`.

    This serves the pass over the trades, where 64-bit arithmetic would halve the number of vector
    lanes. The hash is a keyed permutation of 32-bit words, in three rounds with the constants of
    Wellons's `triple32`.
    """
    word = places.astype(jnp.uint32) + key[0]
    word = (word ^ (word >> 17)) * jnp.uint32(0xED5AD4BB) + key[1]
    word = (word ^ (word >> 11)) * jnp.uint32(0xAC4C1B51)
    word = (word ^ (word >> 15)) * jnp.uint32(0x31848BAB)
    return (((word ^ (word >> 14)) >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31


def exponential(keys: Keys) -> Float[Array, "*shape"]:
    return -log(uniform(keys))


def normal(keys: Keys) -> Float[Array, "*shape"]:
    return jnp.sqrt(2 * exponential(fold_in(keys, 0))) * cos_pi(uniform(fold_in(keys, 1)))


def _attempt_gamma(keys: Keys, d: Array, turn: Any) -> tuple[Array, Array]:
    """Return Marsaglia and Tsang's gamma proposal, divided by d, and whether it is rejected."""
    if is_vectorized():
        radius, depth, angle = (exponential(fold_in(keys, 3 * turn + part)) for part in range(3))
    else:  # A CPU hashes the keys of all three variates in one loop.
        parts = jnp.arange(3).reshape(-1, *[1] * d.ndim)
        radius, depth, angle = exponential(fold_in(keys, 3 * turn + parts))
    x = jnp.sqrt(2 * radius) * cos_pi(jnp.exp(-angle))
    root = 1 + x * lax.rsqrt(9 * d)
    cube = jnp.maximum(root, 1e-10) ** 3
    bound = x * x / 2 + d * (1 - cube + log(cube))
    if d.dtype == jnp.float32:  # The terms nearly cancel for a large shape, so use their series.
        y = x * lax.rsqrt(9 * d)
        bound = jnp.where(jnp.abs(y) < 0.03, -d * y**4 * (3 / 4 - y * (3 / 5 - y / 2)), bound)
    return cube, (root <= 0) | (depth < -bound)


def _loggamma_plus_one(keys: Keys, shape: Float[Array, "*#shape"]) -> Float[Array, "*shape"]:
    """Draw the log of a gamma(shape + 1) variate, by taking the first proposal that is accepted."""
    d = jnp.broadcast_to(shape + 2 / 3, keys.shape)
    if is_vectorized():
        turns = jnp.arange(_GAMMA_ATTEMPTS).reshape(-1, *[1] * d.ndim)
        first = jnp.min(jnp.where(_attempt_gamma(keys, d, turns)[1], _GAMMA_ATTEMPTS, turns), 0)
        return log(d * _attempt_gamma(keys, d, first)[0])

    def attempt(carry: tuple[int, Array]) -> tuple[int, Array]:
        turn, found = carry
        cube, rejected = _attempt_gamma(keys, d, turn)
        return turn + 1, jnp.where((found == 0) & ~rejected, cube, found)

    _, cube = lax.while_loop(lambda carry: (carry[1] == 0).any(), attempt, (0, jnp.zeros_like(d)))
    return log(d * cube)


@jax.jit
def loggamma(keys: Keys, shape: Float[Array, "*#shape"]) -> Float[Array, "*shape"]:
    """Draw the log of a gamma(shape, 1) variate, as gamma(shape + 1) · uniform^(1 / shape)."""
    penalty = jnp.minimum(exponential(fold_in(keys, -1)) / shape, -LOG_ZERO)
    return _loggamma_plus_one(keys, shape) - penalty


@jax.jit
def log_dirichlet(
    keys: Keys,
    log_shapes: Float[Array, "nodes slots"],
    live: Bool[Array, "#nodes slots"],
) -> Float[Array, "nodes slots"]:
    """Draw log Dirichlet weights over the live slots of each row, given the logs of the shapes.

    When all of a row's shapes underflow, one slot gets all the weight. That slot is chosen with
    probability proportional to its shape.
    """
    log_shapes = jnp.where(live, log_shapes, LOG_ZERO)
    log_penalty = log(exponential(fold_in(keys, -1))) - log_shapes
    smallest = jnp.min(log_penalty, -1, keepdims=True, where=live, initial=jnp.inf)
    log_penalty = jnp.where(smallest > 40, jnp.maximum(log_penalty - smallest, 0) + 40, log_penalty)
    logs = _loggamma_plus_one(keys, jnp.exp(log_shapes)) - jnp.exp(jnp.minimum(log_penalty, 69))
    logs = jnp.where(live, logs, LOG_ZERO)
    logs -= logs.max(-1, keepdims=True)
    return jnp.maximum(logs - log(jnp.exp(logs).sum(-1, keepdims=True)), LOG_ZERO)


def stacked_halves(keys: Keys) -> UInt32[Array, "*shape 2"]:
    return jnp.stack(halves(keys), -1)


def _key_array(key: UInt32[Array, "2"], shape: tuple[int, ...]) -> Keys:
    return fold_in(joined(*key), jnp.arange(math.prod(shape)).reshape(shape))


def _random_bits(key: UInt32[Array, "2"], bits: int, shape: tuple[int, ...]) -> Any:
    """Return random bits from each word's upper end, so that a uniform agrees in both precisions.

    A float32 uniform is never 0, since a log of −∞ would let a slice step accept any point.
    """
    words = _key_array(key, shape)
    return words if bits == 64 else jnp.maximum(halves(words)[0], _LEAST_BITS).astype(f"uint{bits}")


_GENERATOR = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: stacked_halves(fold_in(constant(0), seed)),
    split=lambda key, shape: stacked_halves(_key_array(key, shape)),
    random_bits=_random_bits,
    fold_in=lambda key, index: stacked_halves(fold_in(branch(joined(*key), "fold_in"), index)),
    name="jhpp_splitmix64",
    tag="splitmix",
)


def as_jax_keys(keys: Keys) -> Shaped[PRNGKeyArray, "*shape"]:
    """Wrap these keys as JAX keys for blackjax. They still use this module's generator."""
    return jax.random.wrap_key_data(stacked_halves(keys), impl=_GENERATOR)  # type: ignore[arg-type]
