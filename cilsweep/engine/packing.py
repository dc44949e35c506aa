"""From runs, in the user's units, to the kernel's memory."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cilsweep.engine import state
from cilsweep.engine.elementary import random_bits
from cilsweep.engine.neighbours import SIDE
from cilsweep.model.parameters import PARAMETERS
from cilsweep.model.run import COUPLINGS, Failure, Run
from cilsweep.model.spaces import Image

Columns = dict[str, NDArray[np.float64]]

# These affect the speed alone.
WINDOW_STEPS = 1.5  # a round's steps per cell, over the root of the steps between encounters
TAPE_STEPS = 64  # how many steps a cell may run ahead of what is settled; at least 2
_CELLS_AT_ONCE = 48  # enough to fill the vectors, and few enough for the processor's cache
_CROWDS_AT_ONCE = 8  # each has only a cell or two to step while it is in an encounter
_MOST_AT_ONCE = 4096  # cells, unless one run has more
_FIRST_STEP = 3  # its number in a cell's stream, whose earlier ones give the initial state
_FARTHEST = 1e6  # radii from the origin; beyond it, rounding would blur "touching"


def constants(p: Columns) -> Columns:
    """Cells' constants, with lengths in radii and forces in units of the larger one."""
    radius = p["radius"]
    force = np.maximum(p["tension"], p["stiffness"])
    force = np.where(force > 0, force, 1.0)
    # The error of a second-order step goes as its square. The second limit keeps the bound on
    # unbinding within a factor e^0.5 of the rate, and matters to the speed alone.
    reach = 0.4 * np.sqrt(p["tolerance"])
    tight = 0.5 * p["f_bond"] / p["stiffness"] * p["rest_length"] / radius
    reach = np.where((p["stiffness"] > 0) & (p["k_off"] > 0), np.minimum(reach, tight), reach)
    margin = reach * 1.001 + 1e-6
    return {
        "tension": p["tension"] / force,
        "near_tension": p["tension"] / force * (1 + p["delta_myo"]),
        "stretch_slope": p["stiffness"] / force * radius / p["rest_length"],
        "rest_length": p["rest_length"] / radius,
        "critical_length": p["critical_length"] / radius,
        "slack_length": (p["critical_length"] - p["ramp_length"]) / radius,
        "per_ramp": radius / p["ramp_length"],
        "per_f_bond": force / p["f_bond"],
        "f_half": np.maximum(p["f_half"] / force, 1e-30),
        "k_off": p["k_off"],
        "away_k_off": p["k_off"] * (1 - p["delta_minus"]),
        "k_on_rest": p["k_on_rest"],
        "k_on_rise": p["k_on_max"] - p["k_on_rest"],
        "away_binding": 1 + p["delta_plus"],
        "cue_slope": p["delta_e"],
        # Below the rate at which a site unbinds at rest, wasted candidates cannot cost much.
        "slow_binding": p["k_off"] * np.exp(np.minimum(p["tension"] / p["f_bond"], 3)),
        "node_mobility": force / p["drag_cell"] / radius,
        "body_mobility": force / p["drag_ecm"] / radius,
        "ring_mobility": force / p["drag_rot"] * radius,
        "plane": 1 - p["lane"],
        "reach": reach,
        "unbinding_margin": margin,
        "binding_margin": np.where(p["k_on_max"] >= p["k_on_rest"], margin, -margin),
        "stiffness_limit": 3 * np.sqrt(p["tolerance"]),
    }


def traits(p: Columns) -> Columns:
    """What a tick reads of cells, with lengths in radii."""
    return {name: p[name] for name in ("cohesion", "bias", "secretion", "attraction")} | {
        "repulsion": p["repulsion"] * p["radius"],
        "mobility": 1 / p["drag_ecm"] / p["radius"],
        "plane": 1 - p["lane"],
    }


def needs(run: Run) -> tuple[object, ...]:
    """What runs must share to be packed together."""
    felt = any(p[name] for p in run.parameters for name in (*COUPLINGS, "bias"))
    mask = run.space.contents if isinstance(run.space, Image) else None
    return run.parameters[0]["n_adhesions"], felt, len(run.space.patches), mask


def pack(
    runs: Sequence[Run],
    rows: Sequence[int],
    samples: Mapping[str, NDArray[Any]],
    sample_interval: float,
    stop: NDArray[np.uint8],
) -> state.World:
    """The memory for runs with the same `needs`, whose samples go to `rows` of `samples`."""
    sites, has_surroundings = int(runs[0].parameters[0]["n_adhesions"]), any(needs(runs[0])[1:])
    counts = np.array([len(run.types) for run in runs])
    first = np.cumsum(counts) - counts
    owner = np.repeat(np.arange(len(runs)), counts)
    number = np.arange(len(owner)) - first[owner]
    at_once = _at_once(counts)

    table = np.zeros(len(runs), state.RUN)
    table["row"], table["first"], table["last"] = rows, first, first + counts
    p, row = _parameters(runs, owner)

    def any_cell(has: NDArray[Any]) -> NDArray[np.bool_]:
        return np.bincount(owner, has[row] != 0) > 0

    for name in ("radius", "heterotypic", "coupling_interval"):
        table[name] = p[name][row[first]]
    table["interacts"] = np.bincount(owner, p["collides"][row]) > 1
    table["has_forces"] = any_cell(p["cohesion"] + p["repulsion"])
    table["has_signal"] = any_cell(p["attraction"])
    table["tick"] = np.where(table["has_forces"] | table["has_signal"], 0, np.inf)
    with np.errstate(all="ignore"):  # an infinite constant fails its run at the first step
        fixed = _records(constants(p), state.CONSTANTS)
        felt = _records(traits(p), state.TRAITS)[row if has_surroundings else []]
        table["per_range"] = np.maximum(table["radius"] / p["signal_range"][row[first]], 1e-9)
        positions = np.concatenate([run.positions for run in runs]) / table["radius"][owner, None]
        _lay_grids(table, runs)
    berth, squares = np.arange(len(runs)) % at_once, (table["columns"] * table["rows"]).max()
    table["berth"], table["first_square"] = berth, berth * squares
    table["heir"] = np.arange(len(runs)) + at_once
    # Single precision would lose these without a fault to show for it.
    lost = ((p["k_off"] > 0) & (p["k_off"] < 1e-20)) | (abs(np.log10(p["radius"])) >= 20)
    out_of_range = ~(np.abs(positions).max(axis=1) <= _FARTHEST) | lost[row]
    positions[out_of_range] = 0
    table["failure"] = (np.bincount(owner, out_of_range) > 0) * Failure.OUT_OF_RANGE
    surroundings = np.zeros(len(felt), state.SURROUNDINGS)
    surroundings["slope_x"] = felt["bias"]

    key = _stream_keys(runs, owner, number)
    cells = np.zeros(len(owner), state.CELL)
    cells["key"], cells["run"], cells["constants"] = key.view(np.int64), owner, row
    cells["type"] = np.concatenate([run.types for run in runs])
    cells["tape_row"], cells["steps"] = berth[owner] * counts.max() + number, _FIRST_STEP
    cells["collides"], cells["recollides"] = p["collides"][row], p["recollides"][row]
    cells["first_contact_partner"] = -1
    for name in ("time", "x", "y"):
        cells[f"first_contact_{name}"] = np.nan

    angles = 2 * np.pi * np.arange(sites) / sites
    links, tapes = min(counts.max(), state.MOST_LINKS), int(at_once * counts.max())
    inputs = _vectors(1, state.INPUTS)
    inputs["constants"], inputs["place"] = -1, tapes * (TAPE_STEPS + 1)
    return state.World(
        ring=np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32),
        constants=fixed,
        has_surroundings=has_surroundings,
        patterns=_patterns(runs, table["radius"]),
        traits=felt,
        surroundings=surroundings,
        start=_initial_state(key, positions, sites),
        links=np.zeros((links, len(cells)), state.LINK),
        cells=cells,
        boxes=np.zeros(len(cells) + 1, state.BOX),
        runs=table,
        at_once=at_once,
        progress=np.zeros(1, state.PROGRESS),
        waiting=np.zeros(1 << tapes.bit_length(), np.int64),
        tape=np.zeros((tapes + 1, TAPE_STEPS + 1), state.STATE),
        workspace=state.Workspace(
            inputs=inputs,
            constants=_vectors(1, state.CONSTANTS),
            state=_vectors(1, state.STATE),
            directions=_vectors(links, state.DIRECTION),
            sites=_vectors(sites, state.SITE),
            patches=_vectors(len(runs[0].space.patches), state.PATCH),
            surroundings=_vectors(1, state.SURROUNDINGS),
            probes=_vectors(1, state.PROBE),
            sensors=_vectors(1, state.SENSOR),
        ),
        squares=np.zeros(at_once * squares, np.int64),
        queue=np.zeros((at_once, 2 * counts.max()), np.int64),
        sample_interval=float(sample_interval),
        window_steps=WINDOW_STEPS,
        x=samples["x"],
        y=samples["y"],
        contacts=samples["contacts"],
        history=np.zeros(0, state.HISTORY),
        window=np.zeros(2),
        history_rows=np.zeros(1, np.int64),
        logs_steps=False,
        stop=stop,
    )


def _at_once(counts: NDArray[np.int64]) -> int:
    """How many runs to have under way, so that the last are not left with empty vectors."""
    cells = int(counts.max())
    wanted = max(_CELLS_AT_ONCE // cells, min(_CROWDS_AT_ONCE, _MOST_AT_ONCE // cells), 1)
    return math.ceil(len(counts) / max(round(len(counts) / wanted), 1))


def _parameters(runs: Sequence[Run], owner: NDArray[np.int64]) -> tuple[Columns, NDArray[np.int64]]:
    """A table of parameters, and each cell's row. Cells of a type share one, unless they differ."""
    rows: list[list[float]] = []
    known: dict[tuple[int, bool, float], int] = {}
    begins = []
    for run in runs:
        point = id(run.parameters), run.lane, run.tolerance
        if point not in known:
            known[point] = len(rows)
            rows += [[*map(p.__getitem__, PARAMETERS), *point[1:]] for p in run.parameters]
        begins.append(known[point])
    columns = dict(zip([*PARAMETERS, "lane", "tolerance"], np.array(rows, float).T, strict=True))
    row = np.array(begins)[owner] + np.concatenate([run.types for run in runs])
    if spread := {name for run in runs for name in run.drawn}:
        columns = {name: column[row] for name, column in columns.items()}
        columns |= {name: np.concatenate([run.values(name) for run in runs]) for name in spread}
        row = np.arange(len(row))
    return columns, row


def _records(columns: Columns, record: np.dtype[Any]) -> NDArray[Any]:
    return np.rec.fromarrays([columns[name] for name in record.names or ()], record).view(
        record, np.ndarray
    )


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
