"""Where work runs: on threads here, or on the Dask or Ray back end that joblib has open."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from itertools import chain, islice
from numbers import Integral
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend

Item = TypeVar("Item")
Result = TypeVar("Result")
_CLUSTER_BACKENDS = ("DaskDistributedBackend", "RayBackend")
_MOST_THREADS = 256  # each holds a block of draws


def _in_worker() -> bool:
    """Whether some outer loop, such as a refuter's, already keeps the cores busy."""
    if get_active_backend()[0].nesting_level:
        return True
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


def on_cluster() -> bool:
    return type(get_active_backend()[0]).__name__ in _CLUSTER_BACKENDS and not _in_worker()


def check_n_jobs(n_jobs: Any) -> int | None:
    """Return ``n_jobs`` if joblib would understand it."""
    if n_jobs is None:
        return None
    if not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be None, a number of workers or -1 for all cores, not {n_jobs!r}."
        )
    return int(n_jobs)


@cache
def count_cores() -> int:
    return int(joblib.cpu_count())


def count_threads(n_jobs: int | None) -> int:
    if n_jobs is None or _in_worker():
        return 1
    return min(n_jobs, _MOST_THREADS) if n_jobs > 0 else max(count_cores() + 1 + n_jobs, 1)


def map_tasks(
    function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None
) -> Iterator[Result]:
    """Like `map`, with only a few results in memory at a time."""
    items = iter(items)
    first = list(islice(items, 2))
    items = chain(first, items)
    if len(first) == 2 and on_cluster():
        return _map_on_cluster(function, items)
    if len(first) == 2 and count_threads(n_jobs) > 1:
        return _map_on_threads(function, items, count_threads(n_jobs))
    return map(function, items)


def run_together(
    tasks: Sequence[Callable[[int | None], Result]], n_jobs: int | None
) -> list[Result]:
    """For tasks, such as fits, that run partly on one thread. Each is given its own `n_jobs`."""
    n_threads = 1 if on_cluster() else count_threads(n_jobs)
    if (n_at_once := min(n_threads, len(tasks))) < 2:
        return [task(n_jobs) for task in tasks]
    own = min(-(-2 * n_threads // n_at_once), n_threads)
    context = copy_context()  # which says what warnings are muted
    run = _map_on_threads(lambda task: context.copy().run(task, own), iter(tasks), n_at_once)
    return list(run)


def _map_on_cluster(function: Callable[[Item], Result], items: Iterator[Item]) -> Iterator[Result]:
    batch_size, shared = 4 * joblib.effective_n_jobs(-1), _send_once(function)
    with joblib.Parallel(n_jobs=-1, batch_size=1) as parallel:  # keeps the workers between batches
        while batch := list(islice(items, batch_size)):
            try:
                results = parallel(joblib.delayed(_call)(shared, item) for item in batch)
            except CancelledError:  # every worker that held it has died: let the graph carry it
                shared = function
                results = parallel(joblib.delayed(_call)(shared, item) for item in batch)
            yield from results


def _send_once(function: Callable[[Item], Result]) -> Any:
    """The function holds the rows or the trees, which Dask would copy into every task's graph."""
    client = getattr(get_active_backend()[0], "client", None)
    return function if client is None else client.scatter([function], broadcast=True, hash=False)[0]


def _call(function: Any, item: Any) -> Any:
    """With one worker left, joblib runs this here, where Dask has not fetched what was sent."""
    return (function if callable(function) else function.result())(item)


def _map_on_threads(
    function: Callable[[Item], Result], items: Iterator[Item], n_threads: int
) -> Iterator[Result]:
    """joblib's threads took 12 ms for four small tasks, where these take 2.5. And its generator
    runs ahead without limit, which would hold every block of draws at once.
    """
    pool = ThreadPoolExecutor(n_threads)
    running: deque[Future[Result]] = deque()
    try:
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > 2 * n_threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
