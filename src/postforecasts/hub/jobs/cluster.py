"""Running one piece of work on each partition of a hub, here or on a Dask cluster."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

from postforecasts.core.errors import PostforecastsError
from postforecasts.core.progress import track
from postforecasts.hub.findings import Findings
from postforecasts.hub.opening import Hub
from postforecasts.hub.read.forecasts import Reader
from postforecasts.hub.read.partitions import Partition

CONNECT_SECONDS = 10
WORKER_SECONDS = 60
POLL_SECONDS = 2
DASK_LOGS = ("distributed", "distributed.client", "tornado.application")

Result = TypeVar("Result")
Work = Callable[[Reader, Partition, Findings], list[Result]]


def over_partitions(
    hub: Hub, work: Work[Result], scheduler: str | None, progress: str | None
) -> Iterator[Result]:
    """Yield the results in the order of the partitions, then make the checks that need them all."""
    if scheduler is None:
        finished: Iterator = (_run(work, hub.reader, partition) for partition in hub.partitions)
    else:
        finished = _on_cluster(hub, work, scheduler)
    for results, findings in track(finished, len(hub.partitions), progress):
        hub.findings.merge(findings)
        yield from results
    hub.conclude()


def _run(work: Work[Result], reader: Reader, partition: Partition) -> tuple[list[Result], Findings]:
    findings = Findings()
    return work(reader, partition, findings), findings


def _on_cluster(hub: Hub, work: Work[Result], scheduler: str) -> Iterator[tuple[list[Result], Findings]]:
    with _connected(scheduler) as client:
        # Inputs travel with their tasks, not scattered, so the scheduler can rerun what a lost worker held.
        futures = [
            client.submit(_run, work, hub.reader, partition, pure=False) for partition in hub.partitions
        ]
        while futures:
            _wait(futures[0], client, scheduler)
            yield futures.pop(0).result()


@contextmanager
def _connected(scheduler: str) -> Iterator[Any]:
    """A client whose failures are ours to word."""
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        remedy = 'In the project\'s folder, run: pip install ".[dask]"'
        raise PostforecastsError(f"A scheduler needs the dask extra. {remedy}") from None

    class Connection(Client):
        def __del__(self) -> None:
            """One that never connected would wait for its scheduler again, and print a traceback."""

    client = None
    try:
        with _without_logs(), Connection(scheduler, timeout=CONNECT_SECONDS, set_as_default=False) as client:
            yield client
    except KilledWorker as error:
        remedy = "Give them more memory, or narrow the input with filters."
        raise PostforecastsError(f"Workers keep dying on one model. {remedy}") from error
    except Exception as error:  # a wrong address fails in too many ways to list
        if client is None:
            remedy = "Start one with `dask scheduler`, or check the address."
            raise PostforecastsError(f"Cannot reach a Dask scheduler at {scheduler}. {remedy}") from error
        is_from_dask = type(error).__module__.startswith("distributed")
        if is_from_dask or isinstance(error, CancelledError | CommClosedError):
            remedy = "Restart it, and run again."
            raise PostforecastsError(f"Lost the Dask scheduler at {scheduler}. {remedy}") from error
        raise


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs a traceback for each failure on its way to us."""
    levels = {name: logging.getLogger(name).level for name in DASK_LOGS}
    try:
        for name in DASK_LOGS:
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)


def _wait(future: Any, client: Any, scheduler: str) -> None:
    """A scheduler waits for a worker for ever, and in silence."""
    deadline = None
    while not future.done():
        try:
            future.exception(POLL_SECONDS)
        except TimeoutError:
            if client.status != "running":
                raise CancelledError from None
            if client.nthreads():
                deadline = None
            elif deadline is None:
                deadline = time.monotonic() + WORKER_SECONDS
                message = "The Dask scheduler at %s has no worker. Waiting up to %g seconds for one."
                logging.getLogger("postforecasts").warning(message, scheduler, WORKER_SECONDS)
            elif time.monotonic() >= deadline:
                remedy = f"Start some: dask worker {scheduler}"
                raise PostforecastsError(f"{scheduler} has no workers. {remedy}") from None
