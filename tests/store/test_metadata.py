"""A reader that shares no code with zarr-python reads a store."""

import json
from pathlib import Path

import numpy as np
import tensorstore
import xarray as xr

import cilsweep


def test_tensorstore_reads_every_array_of_numbers(workdir):
    cilsweep.sweep(
        {"delta_myo": [0.3, 0.5], "layout": ["pair", "single"]},
        replicates=3,
        duration=50,
        store="a.zarr",
    )
    ds = xr.open_zarr("a.zarr", mask_and_scale=False)
    numeric = [name for name, it in ds.variables.items() if it.dtype.kind != "U"]
    assert {"x", "status", "time", "radius", "collides"} <= set(numeric)
    for name in numeric:
        place = {"driver": "file", "path": str(workdir / "a.zarr" / name)}
        values = tensorstore.open({"driver": "zarr", "kvstore": place}).result().read().result()
        assert np.array_equal(values, ds[name], equal_nan=True), name
        compressor = json.loads(Path(place["path"], ".zarray").read_text())["compressor"]
        assert set(compressor) == {"id", "cname", "clevel", "shuffle", "blocksize"}
