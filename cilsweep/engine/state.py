"""The engine's memory. Lengths are in cell radii, times in minutes."""

from typing import Any, NamedTuple

import numpy as np

from cilsweep.engine.simd import WIDTH
from cilsweep.model.results import SECTORS
from cilsweep.model.run import Event
from cilsweep.model.spaces import Patch

MOST_LINKS = 128  # how many others a cell can be in contact with

# What led to a state, beside the members of Event: a step that ended without an event.
NOTHING = -1
START, UNBIND, BIND, COLLISION = (int(event) for event in Event)


def _record(*more: Any, **names_by_dtype: str) -> np.dtype[Any]:
    fields = [(name, dtype) for dtype, names in names_by_dtype.items() for name in names.split()]
    return np.dtype([*fields, *more], align=True)


def as_vectors(record: np.dtype[Any]) -> np.dtype[Any]:
    """The same fields, each with a value for every element of a vector."""
    return np.dtype([(name, record[name], (WIDTH,)) for name in record.names or ()], align=True)


# What stays as it is in a cell until a change; `packing.constants` derives it from the parameters.
CONSTANTS = _record(
    float32="""tension near_tension stretch_slope rest_length slack_length critical_length per_ramp
        per_f_bond f_half k_off away_k_off k_on_rest k_on_rise away_binding cue_slope
        slow_binding
        node_mobility body_mobility ring_mobility plane
        reach unbinding_margin binding_margin stiffness_limit""",
)

# The same for a cell with the user's laws: where their tables begin, a bound on binding, and their
# rates at the two forces at which a fibre dwells. A law may jump just there, which no table would
# get right.
LAW = _record(
    int32="unbinding binding",
    float32="per_bin unbinding_taut unbinding_near binding_taut binding_near binding_most",
)

# A cell at one instant. `bound` and `near` have a bit for each site; `bound_time` is the integral
# of the number of bound sites. `events` counts from the start of the tape. `kind` says what has
# just happened, and `site` where (for a collision, with which cell). The fields come in groups of
# 16 bytes, for `simd.scatter`.
STATE = _record(
    float64="time x y bound_time",
    int64="bound near",
    float32="node_x node_y cos sin moving",
    int32="events kind site",
)

# Two cells are linked from their collision until both flags are clear. Each holds its own flag,
# and the direction in which it hit the other.
LINK = _record(int64="partner", int32="flag", float32="x y")

# `key` is the cell's random stream, and `constants` its row of those. Its tape is `tape[tape_row]`,
# which begins at its step number `steps`, and has `length` steps that end at `end_time`, perhaps in
# a `fault`. `due_*` is its earliest encounter that is not settled yet; see `encounters`.
# A cell's `draft` is a second record, of which the cell is the `original`; see `drafts`.
CELL = _record(
    ("collisions", np.int64),
    ("first_contact_partner", np.int64),
    *((f"first_contact_{name}", float) for name in ("time", "x", "y")),
    ("bound_time", float),
    ("bind_sectors", np.int64, (SECTORS,)),
    int64="key steps events",
    float64="end_time due_time anchor_x anchor_y",
    int32="""run type constants tape_row length fault links contacts version draft original
        next_sample next_record due_version due_partner due_owner due_slot due_end next_listed""",
    float32="hit_x hit_y",
    bool="collides recollides is_listed",
)

# What the search for neighbours reads, apart from the rest so that a large crowd's stays in cache:
# the box that holds the cell's tape, and the next cell in its square of the grid.
BOX = _record(float64="left right bottom top", int64="next_in_square")

TURN = _record(float64="time", int64="cell")  # a node of the queue of encounters

# All is certain up to `horizon`, and the next tapes should reach `until`. None goes past `barrier`,
# the next tick or change, either of which may be infinite. A change moves each cell on by `stride`
# rows of the constants. A period and its inverse are 0 where nothing wraps. `pending` counts the
# tapes that it waits for. Its `heir` is the run that gets its `berth` next, which is its part of
# the tapes, the squares and the queue. `listed` is the first of its drafts that wait to be written.
RUN = _record(
    float64="""radius end horizon until barrier tick coupling_interval per_range straying
        period_x period_y per_period_x per_period_y per_side_x per_side_y
        round_start recent_time recent_steps recent_encounters""",
    int64="row first last stride columns rows berth first_square ticks failure pending heir listed",
    bool="lane heterotypic interacts has_forces has_signal has_polarity in_encounter",
)

# For each row of the constants: when it ends, where the source is, and its unit of force in nN.
STRETCH = _record(float64="end source_x source_y force", float32="source_secretion")

# What a tick reads of a cell, and what it gives the cell to hold until the next. The two rates of
# turning are times the interval between ticks.
TRAITS = _record(
    float64="cohesion repulsion mobility plane",
    float32="bias_x bias_y secretion attraction polarity repolarisation coupling jitter",
)
SURROUNDINGS = _record(float32="drift_x drift_y slope_x slope_y")
# A heading, in turns from 0 to 1 and as a vector. `steer` is m Δ. `jitter` is the noise of a tick
# in turns, or on a lane the chance that it reverses.
HEADING = _record(float64="turns", int64="stream", float32="x y steer_x steer_y jitter")
PATCH = _record(float64=" ".join(Patch._fields))

# The kernel's place in its work. Cells wait for an element of the vectors from `head` to `tail` of
# a ring buffer. `busy` has a bit for each element that holds a cell.
PROGRESS = _record(int64="head tail busy", bool="started")

HISTORY = _record(("state", STATE), int32="cell contacts", float32="heading")

# What a step needs to know of a cell beside the above, and of each site that it looks at.
# `place` counts through all tapes to the slot of the cell's state, and goes up by `stride`.
INPUTS = _record(
    float64="until barrier left right bottom top",
    int64="stream cell constants",
    int32="contacts fault place last_place stride",
    float32="steepness",
)
DIRECTION = _record(float32="x y")
SITE = _record(float32="number u v tension ceiling", int32="bound near")
PROBE = _record(float64="per_pixel", int32="row column level")  # a pixel of the mask
SENSOR = _record(float64="x y", int32="cell", float32="slope_x slope_y")  # a cell in the signal


class Patterns(NamedTuple):
    """The runs' adhesive patches, or the one mask that they share; both are empty without one."""

    patches: Any  # (run, patch)
    mask: Any  # (row, column)
    per_pixel: Any  # (run,)


class Records(NamedTuple):
    """Each is over (run, time, cell), or is empty if it is not wanted."""

    bound_sites: Any
    node_x: Any
    node_y: Any
    traction: Any
    heading: Any


class Workspace(NamedTuple):
    """Working space, as vectors, for the cells that are stepped together."""

    inputs: Any  # one record, as are the next five
    constants: Any
    laws: Any
    headings: Any
    state: Any
    surroundings: Any
    ring: Any  # one record, of the first sites' places
    directions: Any  # of the cells' contacts
    sites: Any
    patches: Any
    probes: Any  # one record, like sensors
    sensors: Any


class World(NamedTuple):
    """Everything that the kernel reads and writes, for runs with one number of sites."""

    ring: Any  # (site, 2): where the sites sit, in axes that turn with the cell
    # These four have a row for each stretch and type of cell, or with a spread for each cell.
    constants: Any
    laws: Any
    stretches: Any
    all_traits: Any
    tables: Any  # of the laws
    has_unbinding: bool  # a law of the user's
    has_binding: bool
    has_barriers: bool  # whether a step heeds them
    has_surroundings: bool  # whether it heeds patterns, drifts and slopes
    has_records: bool
    is_large: bool  # so that tapes must be fetched into the cache ahead of their use
    patterns: Patterns
    traits: Any  # (cell,), like the next two
    surroundings: Any
    headings: Any
    start: Any  # (cell,) STATE; afterwards the last of its tape, which a warm-up hands on
    links: Any  # (link, cell)
    cells: Any
    originals: int  # how many cells there are; their drafts follow them
    boxes: Any  # one for each cell and draft, and one to spare
    runs: Any
    at_once: int  # how many runs are under way
    progress: Any  # one record
    waiting: Any  # the cells that need a tape
    tape: Any  # (cell of a run under way or spare, slot) STATE; slot 0 is the last settled state
    workspace: Workspace
    squares: Any  # the runs' neighbour grids: the first cell in each square
    nearby: Any  # working space for the cells of some squares
    queue: Any  # for each berth a tournament tree of its cells, by due time
    sample_interval: float
    window_steps: float
    x: Any  # (run, time, cell), like y and contacts
    y: Any
    contacts: Any
    records: Records
    history: Any  # each cell's last row before the window, its first after, then those within
    window: Any  # the two times between which the history is whole
    history_rows: Any  # one number: the rows within the window, also those that found no room
    logs_steps: bool  # whether the history also has the steps that end without an event
    stop: Any  # one flag
