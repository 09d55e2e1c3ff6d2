"""Choose where work runs: an existing cluster, a local one, or threads."""

import contextlib
import logging
from collections.abc import Iterator

from cedist.errors import CedistError

CONNECT_SECONDS = 30


@contextlib.contextmanager
def cluster(scheduler: str | None = None, workers: int | None = None) -> Iterator[None]:
    """Make a client active for the duration. With neither argument, work stays on threads."""
    if scheduler is None and workers is None:
        yield
        return
    if scheduler is not None and workers is not None:
        raise CedistError("Give --scheduler for an existing cluster or --workers for a local one.")
    from distributed import Client, LocalCluster

    with contextlib.ExitStack() as stack:
        if scheduler is None:
            local = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                silence_logs=logging.CRITICAL,
            )
            scheduler = stack.enter_context(local).scheduler_address
        try:
            stack.enter_context(Client(scheduler, timeout=CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise CedistError(f"No Dask scheduler answered at {scheduler}: {error}") from error
        yield
