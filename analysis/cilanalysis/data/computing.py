"""Computing a lazy array in this process, whatever Dask client is open."""

import sys
from concurrent.futures import CancelledError
from typing import Any

from dask.core import flatten
from dask.local import get_sync
from dask.optimization import cull

from cilanalysis.data.errors import UnreadableError


def here(graph: Any, keys: Any, **options: Any) -> Any:
    """A Dask scheduler. The chunks that `persist` has left on a client's workers are fetched."""
    if "distributed" not in sys.modules:
        return get_sync(graph, keys, **options)
    tasks = dict(graph.__dask_graph__() if hasattr(graph, "__dask_graph__") else graph)
    if any(map(is_future, tasks.values())):
        tasks = cull(tasks, list(flatten([keys])))[0]
        futures = {key: task for key, task in tasks.items() if is_future(task)}
        try:
            tasks |= {key: future.result() for key, future in futures.items()}
        except (CancelledError, OSError, RuntimeError) as error:
            raise UnreadableError(
                f"this Dataset was persisted on a Dask client, which cannot give it back "
                f"({error}); open the store again with cilanalysis.open"
            ) from None
    return get_sync(tasks, keys, **options)


def is_future(value: object) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(value, distributed.Future)
