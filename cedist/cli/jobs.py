"""Run a job file."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import click

from cedist.cli.options import RUNNING, SectionedCommand
from cedist.cli.running import on_cluster

_FOLDER = click.option(
    "--folder",
    metavar="PATH",
    help="Where relative paths start, as /data or s3://BUCKET/PREFIX. Default: the job's folder.",
)


@RUNNING
@click.command(cls=SectionedCommand)
@click.argument("job", metavar="JOB.toml")
@click.option("--check", is_flag=True, help="Check the whole file, and run nothing.")
@_FOLDER
def run(job: str, check: bool, folder: str | None, **arguments: Any) -> None:
    """Run the steps of a job file that are not finished yet.

    Exits 0 on success, 2 for a mistake in the input, 1 for a failure, and 143 after SIGTERM.
    """
    with _stopping_cleanly():
        work = _prepare(job, folder)
        if check:
            click.echo("The job is valid.")
            return
        with on_cluster(arguments):
            work()


@click.command(hidden=True)
@click.argument("job", metavar="JOB.toml")
@_FOLDER
@click.option("--scheduler", required=True, help="Where workers reach the driver.")
@click.option("--host", required=True, help="This process's own address, to listen on.")
@click.option("--index", type=click.IntRange(min=0), required=True, help="0 is the driver.")
@click.option("--workers", type=click.IntRange(min=1), required=True, help="How many to expect.")
@click.option("--threads", type=click.IntRange(min=1), required=True, help="In each worker.")
def node(
    job: str, folder: str | None, scheduler: str, host: str, index: int, workers: int, threads: int
) -> None:
    """One process of a job's own cluster, as the Helm chart and the Slurm script start it."""
    with _stopping_cleanly():
        from cedist.jobs import nodes

        if index == 0:
            nodes.drive(partial(_prepare, job, folder), scheduler, host, workers)
        else:
            nodes.serve(scheduler, host, threads)


def _prepare(job: str, folder: str | None) -> Callable[[], object]:
    os.environ.setdefault("MPLBACKEND", "agg")
    from cedist.jobs.runner import checked_job, run_steps

    return partial(run_steps, checked_job(job, folder))


class _Stopped(KeyboardInterrupt):
    """Libraries let a KeyboardInterrupt through, and clean up after it."""


@contextlib.contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Make SIGTERM unwind as Ctrl-C does, so that locks are freed and half-made stores removed."""

    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the clean-up
        raise _Stopped

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, stop))
        try:
            yield
        except KeyboardInterrupt as error:
            click.echo("Stopped. Run the job again to go on from here.", err=True)
            sys.exit(128 + (signal.SIGTERM if isinstance(error, _Stopped) else signal.SIGINT))


COMMANDS = [run, node]
