"""Lossless compression of bytes that are mostly 8-byte numbers, at a few milliseconds a megabyte."""

import numpy as np
import pyarrow as pa

WORD = 8

_repeats, _zstd = pa.Codec("zstd", -1), pa.Codec("zstd", 1)
"""The first only looks for repeats. The second also codes single bytes, which takes as long again."""


def squeeze(content: bytes | memoryview) -> bytes:
    """Best for readings: an instrument's few digits fill all eight bytes, but the same numbers come again."""
    return bytes(_repeats.compress(content, asbytes=True))


def expand(squeezed: bytes | memoryview, size: int) -> bytes:
    """The `size` bytes that `squeeze` was given."""
    return bytes(_zstd.decompress(squeezed, size, asbytes=True))


def squeeze_words(content: bytes) -> bytes:
    """Best for estimates, which creep: all first bytes of the words go together, then all second ones."""
    return bytes(_zstd.compress(_transposed(content, -1, WORD), asbytes=True))


def expand_words(squeezed: bytes | memoryview, size: int) -> bytes:
    return _transposed(expand(squeezed, size), WORD, -1)


def _transposed(content: bytes, rows: int, columns: int) -> bytes:
    return np.frombuffer(content, np.uint8).reshape(rows, columns).T.tobytes()
