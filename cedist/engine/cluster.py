"""Choose where work runs: an existing cluster, a local one, or threads."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

import dask

from cedist.engine.health import ClusterError, connect_seconds
from cedist.engine.run import wait_for_a_worker
from cedist.errors import CedistError

LOOPBACK = "127.0.0.1"


@contextlib.contextmanager
def cluster(scheduler: str | None = None, workers: int | None = None) -> Iterator[None]:
    """Make a client active for the duration. With neither argument, work stays on threads."""
    if scheduler is None and workers is None:
        yield
        return
    if scheduler is not None and workers is not None:
        raise CedistError("Give --scheduler for an existing cluster or --workers for a local one.")
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            scheduler = stack.enter_context(own_cluster(workers or 1)).scheduler_address
        wait_for_a_worker(stack.enter_context(connected(scheduler)))
        yield


def own_cluster(workers: int, host: str = LOOPBACK, port: int = 0, protocol: str = "tcp") -> Any:
    """A scheduler in this process, and workers of one thread each."""
    from distributed import LocalCluster

    with quicker_settings():
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=host,
            scheduler_port=port,
            protocol=f"{protocol}://",
            dashboard_address=None,
            # A scheduler serves HTTP even without a dashboard, by default on every interface.
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,
        )


def quicker_settings() -> contextlib.AbstractContextManager[Any]:
    """Dask's settings for the schedulers and workers that are made within this."""
    return dask.config.set(
        {
            # Dask hands freed memory back at once, so every array starts with page faults, which
            # doubles the time of a pass. A value that the user has exported still holds.
            "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
            # These interrupt a worker 150 times a second, for a dashboard that is not there.
            "distributed.worker.profile.enabled": False,
            "distributed.admin.tick.interval": "500ms",
        }
    )


@contextlib.contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    from distributed import Client

    protocol, _, _ = split_address(scheduler)
    try:
        client = Client(scheduler, timeout=connect_seconds())
    except (OSError, RuntimeError, TypeError) as error:
        advice = "the address and the certificates" if protocol == "tls" else "the address"
        raise ClusterError(
            f"No Dask scheduler answered at {scheduler} within {connect_seconds():g} s "
            f"({error.__cause__ or error}). Check {advice}, and that the scheduler is running."
        ) from error
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):  # a lost scheduler must not hide the first error
            client.close(timeout=5)


def split_address(address: str) -> tuple[str, str, int]:
    """The protocol, host and port."""
    from distributed.comm.addressing import get_address_host_port, parse_address

    try:
        host, port = get_address_host_port(address)
        if host and 0 < port < 65536:
            return parse_address(address)[0], host, port
    except ValueError:
        pass
    raise CedistError(f"--scheduler takes an address like tcp://HOST:8786, and not {address!r}.")
