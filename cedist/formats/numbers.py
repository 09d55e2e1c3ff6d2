"""Recognise numbers as people write them: 1234.5, $1,234.50, 1.234,5 or (1,234)."""

from __future__ import annotations

import numpy as np

from cedist.lazy import pa, pc

# From here on float64 cannot tell neighbouring whole numbers apart.
LONG = 2**53

_CURRENCY = "$€£"
_MINUS = "\u2212"
_SPACERS = " \u00a0\u202f\u2009'\u2019"


def _pattern(mark: str) -> str:
    grouping = ("," if mark == "." else ".") + _SPACERS
    groups = "|".join(rf"(?:[{sign}]\d{{3}})+" for sign in grouping)
    grouped = rf"[1-9]\d{{0,2}}(?:{groups})(?:[{mark}]\d*)?"
    fraction = rf"\d+[{mark}]\d*|[{mark}]\d+"
    amount = rf"(?:{grouped}|{fraction}|\d+)"
    sign, money, gap = f"[-+{_MINUS}]", f"[{_CURRENCY}]", "[ \u00a0\u202f]*"
    forms = [
        rf"{sign}?(?:{fraction}|\d+)[eE][-+]?\d+",
        rf"{sign}?{amount}(?:{gap}{money})?",
        rf"(?:{sign}?{money}{gap}|{money}{gap}{sign}){amount}",
        # Accountants' negatives. A bare (1) or (12) is more often a footnote, so it stays a word.
        rf"\((?:{grouped}|{fraction}|\d{{3,}}|{money}{gap}{amount})\)",
        rf"{money}{gap}\({amount}\)",
    ]
    return f"^(?:{'|'.join(forms)})$"


NUMBER = {mark: _pattern(mark) for mark in ".,"}


def is_number(words: pa.Array, mark: str) -> pa.Array:
    """Which of these trimmed words are numbers, given the decimal mark."""
    return pc.match_substring_regex(words, NUMBER[mark])


def plain_numbers(words: pa.Array, mark: str) -> pa.Array:
    """Each number as a program would write it, and null for any other word."""
    plain = pc.if_else(is_number(words, mark), words, pa.scalar(None, pa.string()))
    for negative in ("(", _MINUS):
        if holds(plain, negative):
            plain = pc.replace_substring(plain, negative, "-")
    # The plus of an exponent stays: 1e+05 is surely a number, while 1E05 may be a code.
    for ornament in ("," if mark == "." else ".", ")", *_CURRENCY, *_SPACERS):
        if holds(plain, ornament):
            plain = pc.replace_substring(plain, ornament, "")
    return pc.replace_substring(plain, ",", ".") if mark == "," else plain


def holds(words: pa.Array, text: str) -> bool:
    """Whether the text occurs anywhere: much quicker than looking word by word."""
    return text.encode() in characters(words).to_pybytes()


def characters(words: pa.Array) -> pa.Buffer:
    """The bytes of all the words, run together."""
    _, offsets, content = words.buffers()
    if not len(words) or content is None:
        return pa.py_buffer(b"")
    starts = np.frombuffer(offsets, np.int32, len(words) + 1, 4 * words.offset)
    return content[int(starts[0]) : int(starts[-1])]
