"""A folder on a local disk or on object storage."""

import contextlib
import errno
import os
import re
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec

from cedist.errors import CedistError

PathLike = str | os.PathLike[str]

# A secret key can hold slashes, so a password runs to the last @. A query can be a signature.
_CREDENTIALS = re.compile(r"(?<=://)(?:[^/:@?]*:[^?]*|[^/?]*)@|\?.*")


@dataclass(frozen=True)
class Folder:
    """Holds only an address, so it is cheap to send to a worker and carries no credentials."""

    url: str

    @classmethod
    def at(cls, path: PathLike) -> "Folder":
        text = os.fspath(path).removeprefix("file://")
        return cls(text.rstrip("/") if "://" in text else str(Path(text).expanduser().absolute()))

    def __str__(self) -> str:
        return self.url if self.is_local else _CREDENTIALS.sub("", self.url)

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
        is_s3 = self.url.startswith(("s3://", "s3a://"))
        if is_s3 and str(self) != self.url:
            raise CedistError(
                f"Leave credentials and queries out of the address of {self}. "
                "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead."
            )
        try:
            return fsspec.core.url_to_fs(self.url)[0]
        except ImportError as error:
            remedy = "install cedist[s3]" if is_s3 else error
            raise CedistError(f"{self} cannot be opened: {remedy}.") from None
        except ValueError:
            raise CedistError(f"{self} cannot be opened: the URL is not valid.") from None

    @contextlib.contextmanager
    def reaching(self) -> Iterator[Any]:
        """Gives the file system with nothing cached, and words the errors of a remote one.

        Their own text can quote a key or a signed request, so only their kind is passed on.
        """
        filesystem = self.filesystem
        filesystem.invalidate_cache()
        try:
            yield filesystem
        except (FileNotFoundError, FileExistsError) as error:
            if self.is_local:
                raise
            code = errno.ENOENT if isinstance(error, FileNotFoundError) else errno.EEXIST
            raise OSError(code, os.strerror(code), str(self)) from None
        except Exception as error:  # each remote store has errors of its own
            if self.is_local or isinstance(error, CedistError):
                raise
            raise OSError(
                f"{self} cannot be reached ({type(error).__name__}). "
                "Check the address, the endpoint and your credentials."
            ) from None

    def names(self) -> list[str]:
        with self.reaching() as filesystem:
            if not filesystem.isdir(self.url):
                return []
            paths = filesystem.ls(self.url, detail=False)
        return sorted(path.rstrip("/").rsplit("/", 1)[-1] for path in paths)

    def read(self, name: str) -> bytes:
        if self.is_local:
            return Path(self.url, name).read_bytes()
        with self.reaching() as filesystem:
            return bytes(filesystem.cat_file(f"{self.url}/{name}"))

    def create(self, name: str, data: bytes) -> None:
        """Write an object that must be new. Of several who try, all but one get FileExistsError."""
        self._put(name, data, mode="create")

    def write(self, name: str, data: bytes, *, durable: bool = False) -> None:
        """Write a whole file or nothing: a put is atomic, and so is a local rename."""
        if not self.is_local:
            self._put(name, data)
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
        except OSError as error:
            error.filename = str(path)  # a full disk's error names no file
            raise
        finally:
            partial.unlink(missing_ok=True)

    def _put(self, name: str, data: bytes, **how: str) -> None:
        try:
            with self.reaching() as filesystem:
                filesystem.pipe_file(f"{self.url}/{name}", data, **how)
        except FileNotFoundError:
            raise CedistError(f"The bucket of {self} does not exist. Create it first.") from None

    def copy_to(self, target: "Folder", names: Iterable[str]) -> None:
        if not self.is_local:
            names = list(names)
            sources = [f"{self.url}/{name}" for name in names]
            with self.reaching() as filesystem:
                filesystem.copy(sources, [f"{target.url}/{name}" for name in names])
            return
        for name in names:
            source, copy = Path(self.url, name), Path(target.url, name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(source, copy)  # needs no time and no disk space
            except OSError:
                shutil.copyfile(source, copy)

    def remove(self, name: str) -> None:
        path = f"{self.url}/{name}"
        with self.reaching() as filesystem:
            if filesystem.exists(path):
                filesystem.rm(path, recursive=True)


class TemporaryFolder:
    """A folder that is deleted when nothing refers to this object any more.

    It is on this machine, unless Dask's setting `cedist.scratch` names a place that workers share.
    """

    def __init__(self) -> None:
        import dask.config

        shared = dask.config.get("cedist.scratch", None)
        if shared:
            self.path = (Folder.at(shared) / f"cedist-{uuid.uuid4().hex}").url
        else:
            self.path = tempfile.mkdtemp(prefix="cedist-")
        if Folder(self.path).is_local:
            Path(self.path).mkdir(parents=True, exist_ok=True)
        weakref.finalize(self, _discard, Folder(self.path))


def _discard(folder: Folder) -> None:
    if folder.is_local:
        shutil.rmtree(folder.url, ignore_errors=True)
    else:
        with contextlib.suppress(OSError):
            folder.remove("")
