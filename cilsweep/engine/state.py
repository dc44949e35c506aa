"""The engine's memory. Lengths are in cell radii, times in minutes.

Cells are packed LANES to a *block*, whatever run they belong to. A record with `_lanes` fields
holds one value for each cell of a block.
"""

from typing import Any, NamedTuple

import numpy as np

from cilsweep.engine.lanes import LANES
from cilsweep.model.run import SECTORS, Event

TAPE_STEPS = 48  # how many steps a cell may run ahead of what is settled
MOST_LINKS = 128  # how many others a cell can be in contact with

# What led to a state, beside the members of Event: a step that ended without an event.
NOTHING = -1
START, UNBIND, BIND, COLLISION = (int(event) for event in Event)


def _fields(shape: tuple[int, ...], **names_by_dtype: str) -> list[Any]:
    return [
        (name, dtype, shape) for dtype, names in names_by_dtype.items() for name in names.split()
    ]


def _lanes(**names_by_dtype: str) -> np.dtype[Any]:
    return np.dtype(_fields((LANES,), **names_by_dtype), align=True)


def _record(*more: Any, **names_by_dtype: str) -> np.dtype[Any]:
    return np.dtype([*_fields((), **names_by_dtype), *more], align=True)


# What never changes in a cell; `packing.constants` derives it from the parameters.
CONSTANTS = _lanes(
    int64="key",
    float32="""tension near_tension stretch_slope rest_length slack_length critical_length per_ramp
        per_f_bond f_half k_off away_k_off k_on_rest k_on_rise away_binding cue_slope
        node_mobility body_mobility ring_mobility plane
        reach unbinding_margin binding_margin stiffness_limit""",
)

# A cell at one instant. `bound` and `near` have a bit for each site; `bound_time` is the integral
# of the number of bound sites. `kind` says what has just happened, and `site` where (for a
# collision, with which cell). `fault` is a Failure.
STATE = _lanes(
    float64="time x y bound_time",
    int64="steps events bound near",
    float32="node_x node_y cos sin moving",
    int32="kind site fault",
)

# Two cells are linked from their collision until both flags are clear. Each holds its own flag,
# and the direction in which it hit the other.
LINK = _lanes(int64="partner", int32="flag", float32="x y")

# Working space for one site during a step, and for one block while it is advanced.
SITE = _lanes(float32="tension bound ceiling")
ERRAND = _lanes(float64="until left right bottom top", int32="wanted contacts")

# What the search for neighbours reads, apart from the rest so that a large crowd's stays in cache:
# the box that holds the cell's tape, and the next cell in its square of the grid.
BOX = _record(float64="left right bottom top", int64="next_in_square")

# `due_*` is the cell's earliest encounter that is not settled yet; see `encounters`.
CELL = _record(
    ("bind_sectors", np.int64, (SECTORS,)),
    bool="wanted collides recollides",
    int64="""run reel lane length links contacts type version next_sample
        due_version due_partner due_owner due_slot collisions events steps first_contact_partner""",
    float64="""due_time end_time anchor_x anchor_y
        first_contact_time first_contact_x first_contact_y bound_time""",
)

# All is certain up to `horizon`, and the next tapes should reach `until`.
RUN = _record(
    float64="radius horizon until drift",
    int64="row first last columns rows steps failure",
    bool="heterotypic interacts done",
)

# Runs that share blocks, and so are simulated together.
GROUP = _record(int64="first_run last_run first_block last_block", bool="started")

HISTORY = _record(
    float64="time x y",
    int64="bound near",
    float32="node_x node_y cos sin moving",
    int32="cell kind site contacts",
)


class World(NamedTuple):
    """Everything that the kernel reads and writes, for runs with one number of sites."""

    ring: Any  # (site, 2): where the sites sit, in axes that turn with the cell
    constants: Any  # (block,)
    start: Any  # (block,) STATE
    links: Any  # (link, block)
    cells: Any
    boxes: Any
    runs: Any
    groups: Any
    tape: Any  # (block of the current group, slot) STATE; slot 0 is the last settled state
    sites: Any
    errand: Any
    squares: Any  # the neighbour grid: the first cell in each square
    queue: Any  # a tournament tree of cells, by due time
    sample_interval: float
    window_steps: float
    x: Any  # (run, time, cell), like y and contacts
    y: Any
    contacts: Any
    history: Any
    history_rows: Any  # one number
    logs_steps: bool  # whether the history also has the steps that end without an event
    stop: Any  # one flag
