"""Stores whose files are from two of their states, as in a copy that overlapped a growth."""

import functools
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import cilanalysis
from cilanalysis.io.chunk_format import CHECKSUMS, CODEC
from cilsweep.cli import main
from cilsweep.clusters import HeldCluster
from cilsweep.config.overrides import from_command
from cilsweep.model.errors import InputError
from cilsweep.runner.driver import run_sweep
from cilsweep.runner.progress import Observer
from cilsweep.runner.sweep import make_sweep
from cilsweep.store.metadata import read_description
from cilsweep.store.survey import survey

pytestmark = pytest.mark.usefixtures("workdir")

STORE = Path("a.zarr")
BASE = "duration=8 layout.spacing=2.02 cluster.workers=1"
# Two growths in place, one that copies with a new value, and one with a new axis.
STATES = [
    "delta_myo=0.3,0.5 replicates=6",
    "delta_myo=0.3,0.5 replicates=8",
    "delta_myo=0.3,0.5 replicates=11",
    "delta_myo=0.3,0.4,0.5 replicates=11",
    "delta_myo=0.3,0.4,0.5 k_off=1,2 replicates=11",
]


@pytest.fixture(scope="module")
def run():
    @functools.cache
    def request(line, store):
        return make_sweep(from_command([*f"{BASE} {line}".split(), f"store={store}"], True, None))

    with HeldCluster() as held:
        yield lambda line, store=STORE: run_sweep(request(line, store), Observer(), held)


@pytest.fixture(scope="module")
def states(run, tmp_path_factory):
    """The bytes of each file, in each state."""
    store, found = tmp_path_factory.mktemp("states") / STORE, []
    for line in STATES:
        run(line, store)
        files = filter(Path.is_file, store.rglob("*"))
        found.append({it.relative_to(store).as_posix(): it.read_bytes() for it in files})
    return found


def lay_out(files, store=STORE):
    shutil.rmtree(store, ignore_errors=True)
    for name, content in files.items():
        (store / name).parent.mkdir(parents=True, exist_ok=True)
        (store / name).write_bytes(content)
    return store


def without_checksums(files):
    return {name: it for name, it in files.items() if not name.startswith(CHECKSUMS)}


@pytest.mark.parametrize("is_older", [False, True])
@pytest.mark.parametrize(
    "stale", [("events", "collisions", "first_contact"), ("x/",), ("first_contact_time",)]
)
def test_stale_chunks_are_found_and_made_again(stale, is_older, states, run, assert_same, capsys):
    early, late = (without_checksums(it) if is_older else it for it in states[1:3])
    # The block that held the last two of eight runs now holds five.
    lay_out(
        late
        | {name: it for name, it in early.items() if name.startswith(stale) and "/." not in name}
    )
    if not is_older:
        with pytest.raises(cilanalysis.DataError, match="from another state"):
            cilanalysis.open(STORE).load()
        assert main(["export", "a.zarr", "a.csv", "--measures"]) == 2
    assert main(["status", "a.zarr", "--verify"]) == 1
    assert stale[0] in capsys.readouterr().out
    assert (xr.open_zarr(STORE)["status"][:, :8] == 1).all()
    run(STATES[2])
    assert_same(STORE, lay_out(late, Path("true.zarr")))


@pytest.mark.parametrize("name", ["x", "events", "first_contact_time", "bind_sectors"])
def test_one_altered_value_costs_one_run(name, states, run, assert_same):
    lay_out(states[0])
    values = xr.open_zarr(STORE, mask_and_scale=False)[name]
    chunk = values.data.blocks[(0,) * values.ndim].compute().copy()
    chunk[(0, 2) + (-1,) * (chunk.ndim - 2)] = 77
    (STORE / name / ".".join("0" * chunk.ndim)).write_bytes(CODEC.encode(chunk))
    assert main(["status", "a.zarr", "--verify"]) == 1
    assert np.argwhere(xr.open_zarr(STORE)["status"].values != 1).tolist() == [[0, 2]]
    run(STATES[0])
    assert_same(STORE, lay_out(states[0], Path("true.zarr")))


def test_a_block_from_another_place_does_not_pass_with_its_own_checksums(states):
    swapped = {
        name.replace("/0.0", "/0.1", 1): it for name, it in states[2].items() if "/0.0" in name
    }
    lay_out(states[2] | swapped)
    assert [*survey(STORE, read_description(STORE).geometry, "contents").damaged] == [(0, 1)]


@pytest.mark.parametrize(
    "words",
    [
        "layout=grid layout.rows=2 layout.columns=1,3 repulsion=0.4 cohesion=0,2",
        "layout=single,pair collides=true,false",
        "layout=random layout.cells=6 space=periodic",
    ],
)
def test_a_sound_store_without_checksums_is_not_taken_for_damaged(words, capsys):
    assert main(["-m", *words.split(), "duration=30", "replicates=3", "store=a.zarr"]) == 0
    shutil.rmtree(STORE / CHECKSUMS)
    assert main(["status", "a.zarr", "--verify"]) == 0
    assert "runs have no checksum" in capsys.readouterr().out


def mixed(one, other, rng):
    """By file, by folder, or as a copy in the order of the names that is overtaken midway."""
    names, share, how = sorted({*one, *other}), rng.random(), rng.randrange(4)
    folders = {name.split("/")[0]: rng.random() for name in names}
    files = {}
    for place, name in enumerate(names):
        draws = rng.random(), folders[name.split("/")[0]], place / len(names), rng.random()
        source = one if draws[how] < share else other
        if how == 3 and "/." in f"/{name}":  # the labels are of one state, and only chunks mix
            source = other
        if name in source or rng.random() < 0.5:
            files[name] = source.get(name, one.get(name, other.get(name)))
    return files


@pytest.mark.parametrize(
    "seeds",
    [
        range(10),
        pytest.param(range(10, 80), marks=pytest.mark.long),
        pytest.param(range(80, 1000), marks=pytest.mark.slow),
    ],
    ids=len,
)
def test_any_mix_of_two_states_is_refused_or_restored(seeds, states, run, assert_same):
    truths = [xr.load_dataset(lay_out(it), engine="zarr") for it in states]
    restored = 0
    for seed in seeds:
        rng = random.Random(seed)
        pair = rng.sample(range(len(states)), 2)
        lay_out(mixed(*(states[it] for it in pair), rng))
        if main(["status", "a.zarr", "--verify"]) == 2:
            continue
        try:
            run(STATES[max(pair)])
        except InputError:
            continue
        assert main(["status", "a.zarr", "--verify"]) == 0, seed
        assert_same(cilanalysis.open(STORE), truths[max(pair)])
        restored += 1
    assert restored >= len(seeds) / 5


def test_a_bit_that_flips_deep_in_a_chunk_reaches_no_reader():
    assert main(["duration=300", "replicates=8", "cluster.workers=1", "store=a.zarr"]) == 0
    frame = bytearray((chunk := STORE / "x/0.0.0").read_bytes())
    frame[-200] ^= 16
    chunk.write_bytes(frame)
    assert len(frame) > 8192 and main(["export", "a.zarr", "a.csv", "--measures"]) == 2
    with pytest.raises(cilanalysis.DataError, match="is damaged"):
        cilanalysis.open(STORE).load()
