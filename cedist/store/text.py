"""Zarr's vlen-utf8 without a Python string for each row, which would take most of the time.

A chunk holds the count of its words, and then each word after its length, all in 32 bits.
"""

from typing import TYPE_CHECKING

import numpy as np

from cedist.arrays import Array, run_starts

if TYPE_CHECKING:
    import pyarrow as pa

_LETTERS = np.array(list(map(chr, range(128))), dtype=object)


def framed(words: "pa.Array", count: int) -> Array:
    """The bytes of these words, and of as many blanks as make up the count. A null is a blank."""
    import pyarrow as pa
    import pyarrow.compute as pc

    coded = pc.dictionary_encode(words, null_encoding="encode")
    distinct = pc.fill_null(coded.dictionary, "").cast(pa.large_binary())
    lengths = pc.binary_length(distinct).to_numpy().astype("<u4")
    prefixes = pa.Array.from_buffers(pa.binary(4), len(lengths), [None, pa.py_buffer(lengths)])
    nothing = pa.scalar(b"", pa.large_binary())
    each = pc.binary_join_element_wise(prefixes.cast(pa.large_binary()), distinct, nothing)
    _, offsets, content = each.take(coded.indices).buffers()
    size = np.frombuffer(offsets, np.int64)[len(words)]
    head, blanks = np.array([count], "<u4"), np.zeros(count - len(words), "<u4")
    return np.concatenate([head.view("u1"), np.frombuffer(content, "u1", size), blanks.view("u1")])


def single_letters(payload: bytes, rows: int) -> tuple[Array, Array] | None:
    """Each row's place among all letters, and those, where each word is one, as a flag is."""
    if len(payload) < 4 + 5 * rows or (np.ndarray(rows, "<u4", payload, 4, 5) != 1).any():
        return None
    return np.ndarray(rows, "u1", payload, 8, 5).astype(np.intp), _LETTERS


def short_codes(payload: bytes, rows: int) -> tuple[Array, Array] | None:
    """Each row's place among the distinct words, where all have one length of 4 to 8 bytes."""
    import pandas as pd

    width = int.from_bytes(payload[4:8], "little")
    step = 4 + width
    if not 4 <= width <= 8 or len(payload) < 4 + rows * step:
        return None
    if (np.ndarray(rows, "<u4", payload, 4, step) != width).any():
        return None
    # The last eight bytes of each entry, as one number.
    numbers = np.ndarray(rows, "<u8", payload, step - 4, step)
    starts = run_starts([numbers])  # records come sorted, so few need looking up
    codes, distinct = pd.factorize(numbers[starts])
    words = [one.tobytes()[-width:].decode() for one in distinct]
    return codes.repeat(np.diff(starts, append=rows)), np.array(words, dtype=object)
