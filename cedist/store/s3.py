"""The requests that cedist makes of S3 itself, where s3fs would need several or has none."""

import functools
import os
from typing import Any

from cedist.lazy import fsspec
from cedist.version import __version__

# Requests under way at once. Each waits tens of milliseconds, and takes about two to make.
CONNECTIONS = 48
_KEYS_IN_A_DELETE = 1000


def filesystem() -> Any:
    settings = sorted(item for item in os.environ.items() if item[0].startswith("AWS_"))
    return _shared(os.getpid(), repr((settings, fsspec.config.conf)))


@functools.lru_cache(maxsize=1)
def _shared(process: int, settings: str) -> Any:
    """One client for all threads, since it is slow to make."""
    own = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    # Without a user agent, botocore spends an eighth of each request on composing its own.
    usual = {"max_pool_connections": CONNECTIONS, "user_agent": f"cedist/{__version__}"}
    return fsspec.filesystem(
        "s3",
        skip_instance_cache=True,
        use_listings_cache=False,
        max_concurrency=1,  # or s3fs asks for an object's size before each read
        config_kwargs=usual | own,
    )


def listing(url: str, *, deep: bool) -> list[str]:
    """The names in a folder, or with `deep` the paths of all files below it."""
    place = _place(url)
    prefix = f"{place['Key']}/".lstrip("/")
    asked = {"Bucket": place["Bucket"], "Prefix": prefix} | ({} if deep else {"Delimiter": "/"})
    found = []
    while True:
        page = filesystem().call_s3("list_objects_v2", **asked)
        found += [one["Key"] for one in page.get("Contents", [])]
        found += [one["Prefix"].removesuffix("/") for one in page.get("CommonPrefixes", [])]
        if not page.get("IsTruncated"):
            return [key.removeprefix(prefix) for key in found if not key.endswith("/")]
        asked["ContinuationToken"] = page["NextContinuationToken"]


def create(url: str, data: bytes) -> None:
    try:
        filesystem().call_s3("put_object", **_place(url), Body=data, IfNoneMatch="*")
    except OSError as error:
        if _status(error) in (409, 412):  # another is creating it, or has
            raise FileExistsError from None
        if _status(error) != 501:
            raise
        filesystem().pipe_file(url, data)


def copy(source: str, target: str) -> None:
    try:
        filesystem().call_s3("copy_object", **_place(target), CopySource=_place(source))
    except OSError as error:
        if _status(error) != 400:
            raise
        filesystem().cp_file(source, target)  # in parts, since one request copies at most 5 GB


def remove(urls: list[str]) -> None:
    split = filesystem().split_path
    for start in range(0, len(urls), _KEYS_IN_A_DELETE):
        keys = [{"Key": split(url)[1]} for url in urls[start : start + _KEYS_IN_A_DELETE]]
        answer = filesystem().call_s3(
            "delete_objects",
            Bucket=_place(urls[0])["Bucket"],
            Delete={"Objects": keys, "Quiet": True},
        )
        if any(error.get("Code") != "NoSuchKey" for error in answer.get("Errors", [])):
            raise PermissionError


def remove_unchanged(url: str, tag: str) -> None:
    """Delete an object, unless it has been written again since it had this ETag."""
    from botocore.exceptions import ParamValidationError

    try:
        filesystem().call_s3("delete_object", **_place(url), IfMatch=tag)
    except (OSError, ParamValidationError) as error:
        if isinstance(error, ParamValidationError) or _status(error) == 501:
            filesystem().rm_file(url)  # this botocore or this server knows no conditions
        elif _status(error) not in (404, 409, 412):
            raise


def _place(url: str) -> dict[str, str]:
    bucket, key, _ = filesystem().split_path(url)
    return {"Bucket": bucket, "Key": key}


def _status(error: BaseException) -> int | None:
    response = getattr(error.__cause__, "response", None) or {}
    status: int | None = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return status
