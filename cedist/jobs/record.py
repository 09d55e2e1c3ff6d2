"""The run record: what each step read and wrote, and with which versions and seeds."""

import json
import platform
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from importlib import metadata
from typing import Any, Literal

from cedist.errors import CedistError
from cedist.store.folder import Folder
from cedist.version import __version__

RECORD = "record.json"
FORMAT_VERSION = 1
_LIBRARIES = ("dask", "distributed", "numpy", "pandas", "pyarrow", "scikit-learn", "scipy")


@dataclass
class Entry:
    """One step's last run. Paths inside the job's folder are relative, so the folder can move."""

    status: Literal["running", "finished", "failed", "stopped"]
    settings: dict[str, Any]
    inputs: dict[str, str | None]
    seeds: list[int]
    versions: dict[str, str]
    started: str
    ended: str | None = None
    outputs: dict[str, str | None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass
class Record:
    steps: dict[str, Entry] = field(default_factory=dict)
    # The stores that the job made, and so may replace. No checksum: it has not finished writing.
    stores: dict[str, str | None] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Folder) -> "Record":
        try:
            text = folder.read(RECORD)
        except (FileNotFoundError, NotADirectoryError):
            return cls()
        try:
            saved = json.loads(text)
            if (version := saved["format_version"]) <= FORMAT_VERSION:
                steps = {name: Entry(**entry) for name, entry in saved["steps"].items()}
                return cls(steps, dict(saved["stores"]))
        except (ValueError, KeyError, TypeError, AttributeError):
            raise CedistError(
                f"{folder}/{RECORD} is damaged. Restore it, or delete it to run every step again."
            ) from None
        raise CedistError(
            f"{folder}/{RECORD} has format version {version}, and this cedist reads up to version "
            f"{FORMAT_VERSION}. Upgrade cedist to a newer release."
        )

    def write(self, folder: Folder) -> None:
        text = json.dumps({"format_version": FORMAT_VERSION, **asdict(self)}, indent=2)
        folder.write(RECORD, f"{text}\n".encode(), durable=True)


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"cedist": __version__, "python": platform.python_version(), **libraries}


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
