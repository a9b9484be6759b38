"""Running numbered chunks of work on threads or an executor, with results in order."""

import os
import pickle
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from itertools import islice
from typing import Any, TypeVar

import jax

Outcome = TypeVar("Outcome")


def _cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_cores(), thread_name_prefix="relia")


def _run(work: Callable[[Any], Outcome], task: Any) -> Outcome:
    return jax.device_get(work(task))


_unpickled = lru_cache(maxsize=8)(pickle.loads)


def _run_pickled(work: bytes, task: Any) -> Any:
    return _run(_unpickled(work), task)


def run_chunks(
    work: Callable[[Any], Outcome], tasks: Iterable[Any], executor: Executor | None = None
) -> Generator[Outcome, None, None]:
    """Yield `work(task)` for each task, in order, so the answer does not depend on who ran it.

    `tasks` may be endless: few are in flight, and those are dropped when the caller stops.
    """
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(f"executor must be a concurrent.futures.Executor, not {executor!r:.60}.")
    tasks = iter(tasks)
    if executor is None:
        # The first chunk compiles, which threads would only do twice over.
        for task in islice(tasks, 1):
            yield _run(work, task)
        executor = _threads()
    if isinstance(executor, ThreadPoolExecutor):
        submit = partial(executor.submit, _run, work)
    else:
        import cloudpickle

        submit = partial(executor.submit, _run_pickled, cloudpickle.dumps(work))  # type: ignore[arg-type]
    pending: deque[Future[Outcome]] = deque()
    try:
        pending.extend(map(submit, islice(tasks, 2 * _cores())))
        while pending:
            outcome = pending.popleft().result()
            pending.extend(map(submit, islice(tasks, 1)))
            yield outcome
    finally:
        for future in pending:
            future.cancel()


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[int, int], None]]:
    """Yield `show(done, total)`. The bar appears on a terminal or in Jupyter after a second."""
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield lambda done, total: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, delay=1, leave=False, unit="", unit_scale=True) as bar:

        def show(done: int, total: int) -> None:
            bar.total = max(done, total)
            bar.update(done - bar.n)

        yield show
