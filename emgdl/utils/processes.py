"""Running independent jobs of NumPy code on several cores."""

import multiprocessing
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import torch
from threadpoolctl import threadpool_limits

from emgdl.utils.progress import track

T = TypeVar("T")
MIN_JOBS = 3
may_fork = False  # a command sets it; a caller's own process may hold threads and locks


def in_processes(
    job: Callable[..., T], arguments: Sequence[tuple[Any, ...]], doing: str
) -> list[T]:
    """The results in order, from as many processes as torch has threads.

    Many small NumPy calls hold Python's lock, so threads gain nothing. A process that is not forked
    would spend longer on its imports than on its jobs.
    """
    workers = min(torch.get_num_threads(), len(arguments))
    can_fork = may_fork and sys.platform == "linux" and not torch.cuda.is_initialized()
    if not can_fork or workers < 2 or len(arguments) < MIN_JOBS:
        return [job(*own) for own in track(arguments, doing)]
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(workers, context, initializer=_use_one_thread) as pool:
        return [job.result() for job in track([pool.submit(job, *own) for own in arguments], doing)]


def _use_one_thread() -> None:
    """The parent's OpenMP threads do not exist after a fork, and waiting for them would hang."""
    torch.set_num_threads(1)
    threadpool_limits(1)
