"""Filling a cache in several threads, together with any other process that needs it."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import torch
from filelock import Timeout
from torch import Tensor

from emgdl.data.array_cache import ArrayCache
from emgdl.utils.progress import track

T = TypeVar("T")


def fill(
    cache: ArrayCache,
    batches: list[list[int]],
    read: Callable[[list[int]], T],
    compute: Callable[[list[int], T], Sequence[Tensor]],
    *,
    threads: int,
    description: str,
) -> None:
    """Compute the batches that lack an array. A batch is computed whole, so it rounds alike.

    `read` runs in this thread, as readers need not be safe in threads. A process first takes the
    batches that no other is working on, and then waits for the rest.
    """

    def store(batch: list[int], inputs: T, claim: ExitStack) -> None:
        with claim:
            arrays = dict(zip(batch, compute(batch, inputs), strict=True))
            for i in cache.missing(batch):
                cache.write(i, arrays[i])

    for wait in (False, True):
        batches = [batch for batch in batches if cache.missing(batch)]
        if not batches:
            return
        with _workers(min(threads, len(batches))) as start:
            for batch in track(batches, description):
                with ExitStack() as claim:
                    try:
                        claim.enter_context(cache.lock(batch[0]).acquire(blocking=wait))
                    except Timeout:
                        continue
                    if cache.missing(batch):
                        start(store, batch, read(batch), claim.pop_all())


@contextmanager
def _workers(count: int) -> Iterator[Callable[..., None]]:
    """A function that starts a job, and returns once there is room for the next."""
    if count == 1:
        yield lambda job, *arguments: job(*arguments)
        return
    running: deque[Future[None]] = deque()
    before = torch.get_num_threads()
    torch.set_num_threads(1)  # signals side by side use the cores better than split operations
    try:
        with ThreadPoolExecutor(count, initializer=torch.set_num_threads, initargs=(1,)) as pool:

            def start(job: Callable[..., None], *arguments: object) -> None:
                running.append(pool.submit(job, *arguments))
                if len(running) > count:
                    running.popleft().result()

            yield start
            for job in running:
                job.result()
    finally:
        torch.set_num_threads(before)
