"""Spread blocks of traces over the cores."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import TypeVar

from hydrostoch.errors import whole_number

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_thread = threading.local()


def blocks(count: int, size: int, first: int = 0) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(first, count, size)]


def threads(workers: int | None = None) -> int:
    """By default Numba's count: all cores, or NUMBA_NUM_THREADS."""
    if workers is None:
        import numba

        return int(numba.config.NUMBA_NUM_THREADS)
    return whole_number("workers", workers)


def even_size(count: int, most: int, workers: int | None = None) -> int:
    """Of the largest blocks that give each thread the same work. Small ones would waste lanes."""
    turns = -(-count // (most * threads(workers))) * threads(workers)
    return min(-(-count // (64 * max(turns, 1))) * 64, most) or most


def even_blocks(count: int, most: int, workers: int | None = None) -> list[range]:
    return blocks(count, even_size(count, most, workers))


def awaited(future: Future[Answer]) -> Answer:
    """Its result. On Windows, Ctrl-C is heard only between one wait and the next."""
    while not wait([future], timeout=0.2).done:
        pass
    return future.result()


def in_threads(
    work: Callable[[Item], Answer], items: Sequence[Item], workers: int | None = None
) -> Generator[Answer, None, None]:
    """`work` of each item, in order. Few are in hand at once, so memory stays flat."""
    workers = threads(workers)
    if workers == 1 or len(items) < 2:
        yield from map(work, items)
        return
    stops = [*getattr(_thread, "stops", ()), threading.Event()]
    pool = ThreadPoolExecutor(workers, initializer=setattr, initargs=(_thread, "stops", stops))
    pending: deque[Future[Answer]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * workers:
                yield awaited(pending.popleft())
        while pending:
            yield awaited(pending.popleft())
    finally:
        stops[-1].set()
        pool.shutdown(cancel_futures=True)


def stop_if_asked() -> None:
    """Long work calls this often. Only the main thread hears Ctrl-C, and it waits for the others."""
    if any(stop.is_set() for stop in getattr(_thread, "stops", ())):
        raise CancelledError


def interruptible(work: Callable[[], Answer]) -> Answer:
    """Wait for a library's long call, which is deaf to Ctrl-C, from outside its thread."""
    answer: Future[Answer] = Future()

    def run() -> None:
        try:
            answer.set_result(work())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return awaited(answer)
