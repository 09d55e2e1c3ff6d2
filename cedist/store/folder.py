"""A folder on a local disk or on object storage."""

import os
import re
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Folder:
    """Holds only an address, so it is cheap to send to a worker and carries no credentials."""

    url: str

    @classmethod
    def at(cls, path: PathLike) -> "Folder":
        text = os.fspath(path).removeprefix("file://")
        return cls(text.rstrip("/") if "://" in text else str(Path(text).expanduser().absolute()))

    def __str__(self) -> str:
        return re.sub(r"(?<=://)[^/]*@|\?.*", "", self.url) if not self.is_local else self.url

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}") if name else self

    @property
    def name(self) -> str:
        return str(self).rsplit("/", 1)[-1]

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def filesystem(self) -> Any:
        return fsspec.core.url_to_fs(self.url)[0]

    def names(self) -> list[str]:
        filesystem = self.filesystem
        filesystem.invalidate_cache()
        if not filesystem.isdir(self.url):
            return []
        paths = filesystem.ls(self.url, detail=False)
        return sorted(path.rstrip("/").rsplit("/", 1)[-1] for path in paths)

    def read(self, name: str) -> bytes:
        if self.is_local:
            return Path(self.url, name).read_bytes()
        return bytes(self.filesystem.cat_file(f"{self.url}/{name}"))

    def write(self, name: str, data: bytes, *, durable: bool = False) -> None:
        """Write a whole file or nothing: a put is atomic, and so is a local rename."""
        if not self.is_local:
            self.filesystem.pipe_file(f"{self.url}/{name}", data)
            return
        path = Path(self.url, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            with partial.open("wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def copy_to(self, target: "Folder", names: Iterable[str]) -> None:
        if not self.is_local:
            names = list(names)
            sources = [f"{self.url}/{name}" for name in names]
            self.filesystem.copy(sources, [f"{target.url}/{name}" for name in names])
            return
        for name in names:
            source, copy = Path(self.url, name), Path(target.url, name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(source, copy)  # needs no time and no disk space
            except OSError:
                shutil.copyfile(source, copy)

    def remove(self, name: str) -> None:
        filesystem, path = self.filesystem, f"{self.url}/{name}"
        filesystem.invalidate_cache()
        if filesystem.exists(path):
            filesystem.rm(path, recursive=True)


class TemporaryFolder:
    """A local folder that is deleted when nothing refers to this object any more."""

    def __init__(self) -> None:
        self.path = tempfile.mkdtemp(prefix="cedist-")
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)
