"""From runs, in the user's units, to the kernel's memory."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cilsweep.engine import laws, state
from cilsweep.engine.constants import (
    Rows,
    as_records,
    constants,
    rows_of,
    stretches,
    traits,
    unit_of_force,
)
from cilsweep.engine.elementary import random_bits
from cilsweep.engine.neighbours import NO_CELL, SIDE
from cilsweep.engine.simd import WIDTH
from cilsweep.model.laws import LAWS
from cilsweep.model.run import TICKING, Failure, Run
from cilsweep.model.spaces import Image

# These affect the speed alone.
WINDOW_STEPS = 1.5  # a round's steps per cell, over the root of the steps between encounters
TAPE_STEPS = 64  # how many steps a cell may run ahead of what is settled; at least 2
_CELLS_AT_ONCE = 3 * WIDTH  # enough to fill the vectors, and few enough for the processor's cache
_CROWDS_AT_ONCE = 8  # each has only a few drafts to step while it waits for an encounter
_MOST_AT_ONCE = 1024  # cells, unless one run has more
_CACHED_TAPES = 3000  # of more, the slots in use outgrow the cache, and are fetched ahead
_SLOW_BINDING = 25.0  # per min; with a law, a faster binding is bounded site by site
_FIRST_STEP = 3  # its number in a cell's stream, whose earlier ones give the initial state
_NEVER = float(np.finfo(float).max)
_FARTHEST = 1e6  # radii from the origin; beyond it, rounding would blur "touching"


class Needs(NamedTuple):
    """What runs must share to be packed together."""

    sites: int
    patches: int
    mask: object
    is_felt: bool  # a drift or a slope
    has_changes: bool
    has_warmup: bool
    laws: tuple[str, ...]


def needs(run: Run) -> Needs:
    p, mask = run.parameters[0], run.space.contents if isinstance(run.space, Image) else None
    features = run.ever_has(*TICKING, "bias"), bool(run.changes), p["warmup"] > 0
    own = tuple(key for key in LAWS if key in p)
    return Needs(int(p["n_adhesions"]), len(run.space.patches), mask, *features, own)


def pack(
    runs: Sequence[Run],
    rows: Sequence[int],
    samples: Mapping[str, NDArray[Any]],
    sample_interval: float,
    stop: NDArray[np.uint8],
) -> state.World:
    """The memory for runs with the same `needs`, whose samples go to `rows` of `samples`."""
    shared = needs(runs[0])
    sites, has_surroundings = shared.sites, bool(shared.is_felt or shared.patches or shared.mask)
    counts = np.array([len(run.types) for run in runs])
    first = np.cumsum(counts) - counts
    owner = np.repeat(np.arange(len(runs)), counts)
    number = np.arange(len(owner)) - first[owner]
    at_once = _at_once(counts)

    table = np.zeros(len(runs), state.RUN)
    table["row"], table["first"], table["last"] = rows, first, first + counts
    found = rows_of(runs, owner)
    p, row, table["stride"] = found.p, found.first, found.strides
    for name in ("radius", "heterotypic", "coupling_interval", "lane"):
        table[name] = p[name][row[first]]
    table["interacts"] = np.bincount(owner, p["collides"][row]) > 1
    table["tick"], table["end"] = np.inf, (samples["x"].shape[1] - 1) * sample_interval
    for name in ("has_forces", "has_signal", "has_polarity"):
        table[name] = p[name][row[first]]
        table["tick"][table[name]] = 0
    table["barrier"] = np.minimum(table["tick"], p["end"][row[first]])
    with np.errstate(all="ignore"):  # an infinite constant fails its run at the first step
        fixed, own_laws, tables = _with_laws(found)
        all_traits = as_records(traits(p), state.TRAITS)
        spans = as_records(stretches(p), state.STRETCH)
        table["per_range"] = np.maximum(table["radius"] / p["signal_range"][row[first]], 1e-9)
        positions = np.concatenate([run.positions for run in runs]) / table["radius"][owner, None]
        _lay_grids(table, runs)
    berth, squares = np.arange(len(runs)) % at_once, (table["columns"] * table["rows"]).max()
    table["berth"], table["first_square"] = berth, berth * squares
    table["heir"] = np.arange(len(runs)) + at_once
    # Single precision would lose these without a fault to show for it.
    lost = ((p["k_off"] > 0) & (p["k_off"] < 1e-20)) | (abs(np.log10(p["radius"])) >= 20)
    out_of_range, later = ~(np.abs(positions).max(axis=1) <= _FARTHEST) | lost[row], row
    while (goes_on := np.isfinite(p["end"][later])).any():
        later = later + np.where(goes_on, found.strides[owner], 0)
        out_of_range |= lost[later]
    positions[out_of_range] = 0
    table["failure"] = (np.bincount(owner, out_of_range) > 0) * Failure.OUT_OF_RANGE

    key, felt = _stream_keys(runs, owner, number), all_traits[row if has_surroundings else []]
    headings = _headings(runs, key, felt) if has_surroundings else np.zeros(0, state.HEADING)
    surroundings = np.zeros(len(felt), state.SURROUNDINGS)
    with np.errstate(all="ignore"):
        for axis in "xy":
            surroundings[f"slope_{axis}"] = felt[f"bias_{axis}"] + felt["polarity"] * headings[axis]
    cells = np.zeros(len(owner), state.CELL)
    cells["key"], cells["run"], cells["constants"] = key.view(np.int64), owner, row
    cells["type"] = np.concatenate([run.types for run in runs])
    cells["tape_row"], cells["steps"] = berth[owner] * counts.max() + number, _FIRST_STEP
    cells["collides"], cells["recollides"] = p["collides"][row], p["recollides"][row]
    cells["first_contact_partner"] = -1
    for name in ("time", "x", "y"):
        cells[f"first_contact_{name}"] = np.nan

    links, tapes = min(counts.max(), state.MOST_LINKS), int(at_once * counts.max())
    cells["original"], table["listed"] = np.arange(len(cells)), NO_CELL
    if table["interacts"].any():
        cells["draft"] = cells["original"] + len(cells)
        cells = np.concatenate([cells, cells])
        drafts = cells[len(owner) :]
        drafts["tape_row"], drafts["version"] = drafts["tape_row"] + tapes, -1
        tapes *= 2

    angles = 2 * np.pi * np.arange(sites) / sites
    inputs = _vectors(1, state.INPUTS)
    inputs["constants"], inputs["place"] = -1, tapes * (TAPE_STEPS + 1)
    nothing = np.zeros((0, 0, 0), np.float32)
    records = state.Records(*(samples.get(name, nothing) for name in state.Records._fields))
    return state.World(
        ring=np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32),
        constants=fixed,
        laws=own_laws,
        stretches=spans,
        all_traits=all_traits,
        tables=tables,
        has_unbinding="unbinding" in shared.laws,
        has_binding="binding" in shared.laws,
        has_barriers=has_surroundings or shared.has_changes,
        has_surroundings=has_surroundings,
        has_records=any(it.size for it in records),
        is_large=tapes > _CACHED_TAPES,
        patterns=_patterns(runs, table["radius"]),
        traits=felt,
        surroundings=surroundings,
        headings=headings,
        start=_initial_state(key, positions, sites),
        links=np.zeros((links, len(owner)), state.LINK),
        cells=cells,
        originals=len(owner),
        boxes=np.zeros(len(cells) + 1, state.BOX),
        runs=table,
        at_once=at_once,
        progress=np.zeros(1, state.PROGRESS),
        waiting=np.zeros(1 << tapes.bit_length(), np.int64),
        tape=np.zeros((tapes + 1, TAPE_STEPS + 1), state.STATE),
        workspace=state.Workspace(
            inputs=inputs,
            constants=_vectors(1, state.CONSTANTS),
            laws=_vectors(1, state.LAW),
            headings=_vectors(1, state.HEADING),
            state=_vectors(1, state.STATE),
            ring=_vectors(1, state.DIRECTION),
            directions=_vectors(links + 1, state.DIRECTION),
            sites=_vectors(sites, state.SITE),
            patches=_vectors(len(runs[0].space.patches), state.PATCH),
            surroundings=_vectors(1, state.SURROUNDINGS),
            probes=_vectors(1, state.PROBE),
            sensors=_vectors(1, state.SENSOR),
        ),
        squares=np.zeros(at_once * squares, np.int64),
        nearby=np.zeros(counts.max() + 1, np.int64),
        queue=np.zeros((at_once, 2 * counts.max()), state.TURN),
        sample_interval=float(sample_interval),
        window_steps=WINDOW_STEPS,
        x=samples["x"],
        y=samples["y"],
        contacts=samples["contacts"],
        records=records,
        history=np.zeros(0, state.HISTORY),
        window=np.zeros(2),
        history_rows=np.zeros(1, np.int64),
        logs_steps=False,
        stop=stop,
    )


def warming(world: state.World, runs: Sequence[Run]) -> state.World:
    """New memory, altered so that each cell runs alone and in place for its warm-up."""
    table = world.runs
    table["end"] = table["barrier"] = [run.parameters[0]["warmup"] for run in runs]
    table["interacts"], world.constants["body_mobility"] = False, 0
    key = random_bits(random_bits(world.cells["key"].view(np.uint64), 0), 1)
    world.cells["key"] = key.view(np.int64)
    # It writes two samples, which the run itself then replaces.
    return world._replace(has_barriers=True, has_records=False, sample_interval=_NEVER)


def hand_on(warmed: state.World, world: state.World) -> None:
    """Start the cells as their warm-up has left them."""
    for name in ("bound", "node_x", "node_y", "cos", "sin", "moving"):
        world.start[name] = warmed.start[name]
    world.runs["failure"] = warmed.runs["failure"]


def _at_once(counts: NDArray[np.int64]) -> int:
    """How many runs to have under way, so that the last are not left with empty vectors."""
    cells = int(counts.max())
    wanted = max(_CELLS_AT_ONCE // cells, min(_CROWDS_AT_ONCE, _MOST_AT_ONCE // cells), 1)
    return math.ceil(len(counts) / max(round(len(counts) / wanted), 1))


def _with_laws(rows: Rows) -> tuple[NDArray[Any], NDArray[Any], NDArray[np.int32]]:
    """The rows of CONSTANTS and of LAW, and the laws' tables."""
    p = dict(rows.p)
    if not rows.laws:
        return (
            as_records(constants(p), state.CONSTANTS),
            np.zeros(0, state.LAW),
            np.zeros(0, np.int32),
        )
    tables, own = laws.packed(rows.laws, rows.origins, p)
    own = dict.fromkeys(state.LAW.names or (), np.zeros_like(p["end"])) | own
    own["per_bin"] = own["per_bin"] * unit_of_force(p)
    one = np.ones_like(p["end"])  # the paper's rates become factors on the laws
    p |= {"k_off": one} if "unbinding" in rows.laws else {}
    p |= {"k_on_rest": one, "k_on_max": one} if "binding" in rows.laws else {}
    fixed = constants(p)
    if "unbinding" in rows.laws:
        fixed["slow_binding"] = np.minimum(own["unbinding_taut"], _SLOW_BINDING)
    return as_records(fixed, state.CONSTANTS), as_records(own, state.LAW), tables


def _headings(runs: Sequence[Run], key: NDArray[np.uint64], felt: NDArray[Any]) -> NDArray[Any]:
    """At time 0. Their random numbers come from a stream beside the cell's own."""
    headings, key = np.zeros(len(key), state.HEADING), random_bits(key, 0)
    given = np.concatenate([np.broadcast_to(run.headings, run.types.shape) for run in runs])
    turns = np.where(np.isnan(given), random_bits(key, 3) / 2.0**64, given % 360 / 360)
    x, y = np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)
    headings["turns"] = np.where(felt["plane"], turns, 0.5 * (x < 0))
    headings["x"] = np.where(felt["plane"], x, np.where(x < 0, -1, 1))
    headings["y"], headings["jitter"] = y * felt["plane"], felt["jitter"]
    headings["stream"] = random_bits(key, 2).view(np.int64)
    return headings


def _patterns(runs: Sequence[Run], radius: NDArray[np.float64]) -> state.Patterns:
    patches = np.array([run.space.patches for run in runs], float).reshape(len(runs), -1)
    images = [run.space for run in runs if isinstance(run.space, Image)]
    return state.Patterns(
        patches=(patches / radius[:, None]).view(state.PATCH),
        mask=images[0].contents.levels if images else np.zeros((0, 0), np.uint16),
        per_pixel=radius / ([image.pixel_size for image in images] or 1.0),
    )


def _lay_grids(table: NDArray[Any], runs: Sequence[Run]) -> None:
    """Give each run its periods, and a neighbour grid that fits into them."""
    periods = np.transpose([run.space.periods(run.lane) for run in runs]) / table["radius"]
    shapes = np.transpose([_grid_shape(run) for run in runs])
    for axis, name, period, squares in zip("xy", ("columns", "rows"), periods, shapes, strict=True):
        wraps, room = period > 0, np.maximum(period // SIDE, 1)
        table[name] = squares = np.where(
            wraps, np.minimum(squares, 2 ** np.floor(np.log2(room))), squares
        )
        table[f"period_{axis}"], table[f"per_period_{axis}"] = (
            period,
            np.where(wraps, 1 / period, 0),
        )
        table[f"per_side_{axis}"] = np.where(wraps, room // squares * squares / period, 1 / SIDE)


def _grid_shape(run: Run) -> tuple[int, int]:
    """Powers of two that give about two squares per cell, in the layout's proportions."""
    if len(run.types) <= 8:
        return 1, 1
    width, height = np.ptp(run.positions, axis=0) + SIDE * run.parameters[0]["radius"]
    bits = math.ceil(math.log2(2 * len(run.types)))
    with np.errstate(all="ignore"):
        column_bits = int(np.clip(np.nan_to_num((bits + np.log2(width / height)) / 2), 0, bits))
    return 1 << column_bits, 1 << (bits - column_bits)


def _stream_keys(
    runs: Sequence[Run], owner: NDArray[np.int64], number: NDArray[np.int64]
) -> NDArray[np.uint64]:
    """A random stream for each cell, from (seed, replicate, cell) and nothing else."""
    seeds = random_bits(np.array([run.seed for run in runs], np.uint64), 1)
    streams = random_bits(seeds, np.array([run.replicate + 1 for run in runs], np.uint64))
    return random_bits(streams[owner], number + 1)


def _initial_state(key: NDArray[np.uint64], positions: NDArray[np.float64], sites: int) -> Any:
    """Each site bound with probability ½, the ring at a uniform angle, the node at rest at 0."""
    start = np.zeros(len(key), state.STATE)
    angle = 2 * np.pi * random_bits(key, 1) / 2.0**64
    start["cos"], start["sin"] = np.cos(angle), np.sin(angle)
    start["bound"] = (random_bits(key, 2) >> np.uint64(64 - sites)).view(np.int64)
    start["x"], start["y"] = positions.T
    start["kind"] = state.START
    return start


def _vectors(count: int, record: np.dtype[Any]) -> NDArray[Any]:
    """Records of vectors that begin on a cache line, so that no vector straddles two."""
    dtype = state.as_vectors(record)
    memory = np.zeros(count * dtype.itemsize + 64, np.uint8)
    return np.ndarray(count, dtype, memory, offset=-memory.ctypes.data % 64)
