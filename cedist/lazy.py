"""Libraries that are slow to import, and that a small command may never use.

Each is imported when one of its names is first used. A module that takes one from here needs
`from __future__ import annotations`, or its annotations would be that first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["fsspec", "pa", "pc", "pd", "special"]


class _Library:
    def __init__(self, name: str) -> None:
        self._library_name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # as pickle and inspect look for
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._library_name), attribute)


if TYPE_CHECKING:
    import fsspec
    import pandas as pd
    import pyarrow as pa
    import pyarrow.compute as pc
    from scipy import special
else:
    fsspec, pd, pa, pc = map(_Library, ["fsspec", "pandas", "pyarrow", "pyarrow.compute"])
    special = _Library("scipy.special")
