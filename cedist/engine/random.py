"""Random numbers that are a function of what they are for, and not of when they are drawn.

A draw keyed by seed, purpose and record is the same under any chunking, worker count or retry.
"""

import hashlib

import numpy as np

from cedist.arrays import Array, Floats


def stream_key(*labels: object) -> int:
    digest = hashlib.blake2b("\x1f".join(map(str, labels)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def generator(*labels: object) -> "np.random.Generator":
    """A generator for draws that belong to no record, named by a seed and a purpose."""
    return np.random.default_rng(stream_key(*labels))


def uniforms(records: Array, *labels: object) -> Floats:
    """One draw in (0, 1) for each integer record number, in the stream that the labels name."""
    bits = scramble(scramble(records.astype(np.uint64)) ^ np.uint64(stream_key(*labels)))
    draws: Floats = ((bits >> np.uint64(12)) + 0.5) / 2.0**52
    return draws


def scramble(bits: Array) -> Array:
    """SplitMix64's output function (Steele, Lea and Flood 2014), one to one on 64 bits."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    scrambled: Array = bits ^ (bits >> np.uint64(31))
    return scrambled
