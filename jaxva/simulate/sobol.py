"""Random numbers: each block of paths is an independent scramble of the same Sobol points."""

import heapq
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Integer, UInt32

Bits = TypeVar("Bits", np.ndarray, Array)  # of uint32

DIMENSIONS = 1024
_RUN = 48  # steps that the bridge fills with one small product
_WIDTH = 8  # a run reads a multiple of this many normals, so that its shape does not change from day to day
_KEPT = 64  # the best dimensions, which are never lent to a later one


class Bridge(NamedTuple):
    """A Brownian bridge. The unit normals of each run of steps are weighted sums of a few independent normals.

    `rank` is each one's place, by importance, among the `count` that a bridge over all the days ahead would use.
    """

    rank: Int[np.ndarray, "run normal"]
    weight: Float[np.ndarray, "run step normal"]
    count: Int[np.ndarray, ""]  # pyright: ignore[reportIncompatibleMethodOverride]


def build_bridge(ahead: Int[np.ndarray, " more"], steps: int) -> Bridge:
    """The Brownian bridge over the days `ahead`, cut to its first `steps` steps.

    The longest interval is halved first. The weights are orthonormal, so the steps' normals stay independent.
    """
    root, count, runs = np.sqrt(np.diff(ahead)), len(ahead) - 1, -(-steps // _RUN)
    length = -(-steps // runs)
    used: list[dict[int, np.ndarray]] = [{} for _ in range(runs)]

    def add(rank: int, low: int, weights: np.ndarray) -> None:
        for run in range(low // length, min(-(-(low + len(weights)) // length), runs)):
            used[run][rank] = np.pad(weights, length)[(run + 1) * length - low :][:length]

    add(0, 0, root / np.sqrt(ahead[-1]))
    queue, rank = [(-int(ahead[-1]), 0, count)], 0
    while queue:
        _, low, high = heapq.heappop(queue)
        if high - low < 2:
            continue
        middle = int(np.clip(np.searchsorted(ahead, (ahead[low] + ahead[high]) / 2), low + 1, high - 1))
        left, right = int(ahead[middle] - ahead[low]), int(ahead[high] - ahead[middle])
        heapq.heappush(queue, (-left, low, middle))
        heapq.heappush(queue, (-right, middle, high))
        sides = np.repeat([np.sqrt(right / left), -np.sqrt(left / right)], [middle - low, high - middle])
        add(rank := rank + 1, low, root[low:high] * sides / np.sqrt(left + right))
    width = -(-max(map(len, used)) // _WIDTH) * _WIDTH
    ranks, weights = np.zeros((runs, width), np.int32), np.zeros((runs, length, width))
    for run, own in enumerate(used):
        ranks[run, : len(own)], weights[run, :, : len(own)] = list(own), np.transpose(list(own.values()))
    return Bridge(ranks, weights, np.array(count))


@cache
def sobol_points(paths: int) -> UInt32[np.ndarray, "dimension path"]:
    """The first points of the Sobol sequence with their bits reversed, as the scramble wants them.

    The file has the first 24 direction numbers of Joe and Kuo (2008) in each dimension, as SciPy has them. Importing
    those takes longer than a small run.
    """
    directions = _reverse_bits(np.load(Path(__file__).with_name("sobol_directions.npy")))
    points = np.zeros((DIMENSIONS, 1), np.uint32)
    for direction in directions.T[: (paths - 1).bit_length()]:
        points = np.hstack([points, points[:, ::-1] ^ direction[:, None]])
    return np.ascontiguousarray(points[:, :paths])


class Stream(NamedTuple):
    """The random numbers of one block."""

    points: UInt32[Array, "dimension path"]
    key: UInt32[Array, ""]

    def hashed(self, number: Integer[ArrayLike, "..."]) -> UInt32[Array, "..."]:
        """A 32-bit hash of each number under the block's key."""
        return _mix(_mix(jnp.asarray(number).astype(jnp.uint32) ^ self.key) + self.key)

    def uniforms(self, dimension: Integer[ArrayLike, "..."]) -> Float[Array, "... path"]:
        """The block's Sobol points in each `dimension`, strictly between 0 and 1.

        Owen-scrambled by the hash of Laine and Karras, with the constants of Burley (2020).

        Dimensions past the table borrow its rows under scrambles of their own. That can add variance, never bias.
        """
        seed = self.hashed(dimension)
        dimension = jnp.asarray(dimension).astype(jnp.uint32)
        row = jnp.where(dimension < DIMENSIONS, dimension, _KEPT + _mix(seed) % (DIMENSIONS - _KEPT))
        bits = self.points[row] + seed[..., None]
        for multiplier in (0x6C50B47C, 0xB82F1E52, 0xC7AFE638, 0x8D22F6E6):
            bits ^= bits * np.uint32(multiplier)
        return ((_reverse_bits(bits) >> 9).astype(jnp.float32) + 0.5) * 2.0**-23

    def normals(self, dimension: Integer[ArrayLike, "..."]) -> Float[Array, "... path"]:
        """Unit normals in each `dimension`, by the inverse of the distribution function.

        In single precision whatever the run's, so that precision does not change the paths.
        """
        return 2**0.5 * jax.lax.erf_inv(2 * self.uniforms(dimension) - 1)


def stream(
    points: UInt32[Array, "dimension path"], seed: Integer[ArrayLike, ""], block: Integer[ArrayLike, ""]
) -> Stream:
    """The random numbers of one block, whose scramble depends only on the seed and the block's number."""
    seed, block = (jnp.asarray(number).astype(jnp.uint32) for number in (seed, block))
    return Stream(points, _mix(_mix(seed + np.uint32(0x9E3779B9)) + block))


def bridged_normals(numbers: Stream, bridge: Bridge, steps: int, drivers: int) -> Float[Array, "step driver path"]:
    """Independent unit normals for each step and driver, with the best Sobol dimensions on the longest moves."""
    normals = numbers.normals(bridge.rank[..., None] * drivers + np.arange(drivers)[None, None])
    mixed = jnp.asarray(bridge.weight) @ normals.reshape(*bridge.rank.shape, -1).astype(bridge.weight.dtype)
    return mixed.reshape(-1, drivers, normals.shape[-1])[:steps]


def _mix(bits: UInt32[Array, "..."]) -> UInt32[Array, "..."]:
    """The finaliser of MurmurHash3."""
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def _reverse_bits(bits: Bits) -> Bits:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF), (16, 0x0000FFFF)):
        bits = ((bits >> shift) & np.uint32(mask)) | ((bits & np.uint32(mask)) << shift)
    return bits
