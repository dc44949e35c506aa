"""The engine's bits, pinned for each ENGINE_VERSION.

If a change alters them, raise ENGINE_VERSION and add that version's digests, which running this
file prints. Never change those of a released version: stores name it, and are resumed under it.
"""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import cilsweep
from cilsweep.engine import ENGINE_VERSION

RECORD = Path(__file__).with_name("digests.json")
VARIABLES = [
    *("x", "y", "contacts", "events", "collisions", "bound_share", "bind_sectors"),
    *(f"first_contact_{name}" for name in ("time", "x", "y", "partner")),
]
CROWD = "layout=grid layout.rows=3 layout.columns=3 layout.spacing=2.1"
RANDOM = "layout=random layout.cells=8"
CASES = {
    "pair": "duration=1200",
    "pair in the plane": "layout.lane=false duration=600 delta_minus=1 seed=3",
    "one cell in a gradient": "layout=single delta_e=0.1 bias=0.3",
    "other parameters": (
        "radius=20 n_adhesions=12 tension=8 stiffness=30 f_bond=6 rest_length=22 critical_length=4 "
        "ramp_length=2 k_off=1 k_on_rest=0.5 k_on_max=2.5 f_half=2 drag_cell=1 drag_ecm=0.5 "
        "drag_rot=300 tolerance=0.003 sample_interval=0.25"
    ),
    "crowd": f"{CROWD} delta_minus=0.5",
    "no second collision": f"{CROWD} recollides=false",
    "no collision": f"{CROWD} collides=false",
    "two types": "layout=mixed layout.rows=4 layout.columns=4 delta_e=0.1 heterotypic=false",
    "cells that differ": f"{CROWD} spread.tension=0.2 spread.drag_ecm=0.3",
    "forces": f"{CROWD} cohesion=2 repulsion=0.4",
    "signal": f"{CROWD} secretion=10 attraction=1 signal_range=60 coupling_interval=0.5",
    "ring lane": f"{RANDOM} layout.lane=true space=periodic space.width=600 repulsion=0.4",
    "periodic": f"{RANDOM} space=periodic space.width=250 space.height=200 rest_length=25",
    "disc": f"{RANDOM} space=disc",
    "ring": "layout=random layout.cells=4 space=ring",
    "dumbbell": "layout.lane=false layout.spacing=4.8 space=dumbbell rest_length=25",
    "wound": "layout=wound layout.rows=2 layout.columns=2 layout.gap=100 space=box",
    "image": "layout=single layout.lane=false space=image space.path=mask.png space.pixel_size=10",
}


def digest(words):
    from PIL import Image

    Image.fromarray((np.indices((12, 16)).sum(0) * 9).astype(np.uint8)).save("mask.png")
    settings = dict(word.split("=") for word in f"duration=120 {words}".split())
    settings = {key: it if it[0].isalpha() else json.loads(it) for key, it in settings.items()}
    flags = {key: it == "true" for key, it in settings.items() if it in ("true", "false")}
    run = cilsweep.simulate(replicate=2, **settings | flags)
    assert run["status"] == 1
    values = [run[name].fillna(-1).values.astype("<f8").tobytes() for name in VARIABLES]
    return hashlib.sha256(b"".join(values)).hexdigest()[:16]


@pytest.mark.filterwarnings("ignore:.*is adhesive")
@pytest.mark.parametrize("case", CASES)
def test_the_bits_are_those_of_this_engine_version(case, workdir):
    assert digest(CASES[case]) == json.loads(RECORD.read_text())[ENGINE_VERSION][case]


if __name__ == "__main__":
    import contextlib
    import tempfile

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        found = {case: digest(words) for case, words in CASES.items()}
    print(json.dumps({ENGINE_VERSION: found}, indent=1))
