"""Counting a store's runs, and finding and resetting chunks that are damaged."""

import math
import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from cilanalysis.store_format import DONE, FAILED, PENDING
from cilsweep.model.run import Failure
from cilsweep.store.chunks import DamagedChunk, Writer, chunk_name, is_whole, read_block
from cilsweep.store.schema import Block, Geometry


@dataclass
class Survey:
    """The state of a store's runs. The runs of a damaged block count as pending."""

    total: int
    done: int = 0
    failures: Counter[int] = field(default_factory=Counter)  # runs, by their Failure
    examples: dict[int, tuple[int, ...]] = field(default_factory=dict)  # a run for each Failure
    todo: dict[Block, int] = field(default_factory=dict)  # how many runs each block lacks
    damaged: dict[Block, str] = field(default_factory=dict)  # a bad file of each bad block

    @property
    def failed(self) -> int:
        return self.failures.total()

    @property
    def pending(self) -> int:
        return self.total - self.done - self.failed


def runs_to_make(status: NDArray[Any], failure: NDArray[Any]) -> NDArray[np.bool_]:
    """Pending runs, and crashed ones. Any other failure would only recur."""
    return (status == PENDING) | ((status == FAILED) & (failure == Failure.CRASHED))


def survey(
    store: Path, geometry: Geometry, check: Literal["nothing", "lengths", "contents"] = "nothing"
) -> Survey:
    """Read `status` block by block, and check the chunks of finished runs as far as asked."""
    found = Survey(math.prod(geometry.shape))
    for name in geometry.variables:
        # Opening a folder makes an NFS client notice the files that other hosts replaced.
        if (store / name).is_dir():
            os.scandir(store / name).close()
    for block in geometry.blocks():
        try:
            status = read_block(store, geometry, "status", block)
            failure = read_block(store, geometry, "failure", block)
            done = int(np.count_nonzero(status == DONE))
            for name in geometry.results if done else ():
                if check == "contents":
                    read_block(store, geometry, name, block)
                elif check == "lengths" and not is_whole(store / chunk_name(name, block)):
                    raise DamagedChunk(name)
        except DamagedChunk as error:
            found.damaged[block] = chunk_name(error.args[0], block)
            found.todo[block] = math.prod(geometry.extent(block))
            continue
        found.done += done
        if lacking := int(np.count_nonzero(runs_to_make(status, failure))):
            found.todo[block] = lacking
        failed = status == FAILED
        for code in set(failure[failed].tolist()):
            where = np.argwhere(failed & (failure == code))
            found.failures[code] += len(where)
            corner = [part.start for part in geometry.region(block)]
            found.examples.setdefault(code, tuple((where[0] + corner).tolist()))
    return found


def reset(writer: Writer, geometry: Geometry, block: Block) -> None:
    """Mark a block's runs as pending, and drop those of its chunks that would stop a reader."""
    zeros = geometry.blank("status", geometry.extent(block))
    for name in ("status", "failure"):
        writer.make_folder(name)
        writer.write_block(geometry, block, {name: zeros})
    for name in geometry.results:
        try:
            read_block(writer.store, geometry, name, block)
        except DamagedChunk:
            (writer.store / chunk_name(name, block)).unlink(missing_ok=True)
