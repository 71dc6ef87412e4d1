"""Run blocks of traces on a Dask cluster. Workers draw their own, and return only totals."""

import asyncio
import logging
import pickle
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from hydrostoch.errors import HydrostochError, InputError, import_extra
from hydrostoch.risk.job import Block, Job
from hydrostoch.version import __version__

CONNECT_SECONDS = 4
PATIENCE_SECONDS = 30  # with no worker at all


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`."""
    distributed = import_extra("distributed", "dask")
    with _without_logs("distributed", "distributed.client", "tornado", "asyncio"):
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # what answers may be no scheduler at all
            raise InputError(
                f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and "
                "give its address as tcp://HOST:8786."
            ) from error
        try:
            yield client
        finally:
            with suppress(Exception, asyncio.CancelledError):  # a lost scheduler cannot be told
                client.close(timeout=CONNECT_SECONDS)


@contextmanager
def _without_logs(*names: str) -> Iterator[None]:
    """Dask logs a traceback for each lost connection. Our one message says the same."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _unpack(version: str, pickled: bytes) -> Job:
    if version != __version__:
        raise HydrostochError(
            f"A worker has hydrostoch {__version__}, not {version}. Make them alike."
        )
    job: Job = pickle.loads(pickled)
    return job


def _run(job: Job, start: int, stop: int) -> Block:
    return job(range(start, stop))


def _threads(client: Any) -> int:
    return int(sum(client.nthreads().values()))


def _result(client: Any, future: Any) -> Block:
    """Wait for as long as there is a worker to wait for."""
    last_seen = time.monotonic()
    while True:
        try:
            block: Block = future.result(timeout=2)
            return block
        except TimeoutError:
            if _threads(client):
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > PATIENCE_SECONDS:
                raise InputError(
                    "The Dask cluster has no worker. Start some: `dask worker ADDRESS`."
                ) from None


def on_cluster(job: Job, blocks: Sequence[range], client: Any) -> Generator[Block, None, None]:
    """Each block's result, in order."""
    if not hasattr(client, "submit"):
        raise InputError(f"client must be a Dask client, not {type(client).__name__}.")
    pending: deque[Any] = deque()
    # Plain pickle would only name a user's own rule, which the workers may not be able to import.
    pickled = import_extra("cloudpickle", "dask").dumps(job)
    try:
        # A task, not scattered data: the scheduler can then repeat it if its worker is lost.
        shared = client.submit(_unpack, __version__, pickled, pure=False)
        ahead = 8
        for number, block in enumerate(blocks):
            if number % 32 == 0:  # workers may join
                ahead = max(4 * _threads(client), 8)
            pending.append(client.submit(_run, shared, block.start, block.stop, pure=False))
            while len(pending) > ahead:
                yield _result(client, pending.popleft())
        while pending:
            yield _result(client, pending.popleft())
    except HydrostochError:
        raise
    except (
        Exception,
        asyncio.CancelledError,
    ) as error:  # whatever a scheduler or a worker may throw
        raise HydrostochError(
            f"The Dask cluster failed ({type(error).__name__}: {' '.join(str(error).split())[:200]}). "
            "Check that the scheduler is up, and that every worker has this version of hydrostoch. "
            "A run with a checkpoint then resumes."
        ) from error
    finally:
        pending.clear()  # Dask cancels what nobody holds
