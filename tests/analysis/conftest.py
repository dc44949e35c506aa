"""Tracks whose answers are known, and sweeps made of them that follow the store's layout."""

import numpy as np
import pytest
import xarray as xr


class Make:
    @staticmethod
    def tracks(z, step=1.0, dims=()):
        """Real tracks from positions x + iy over ([*dims, replicate,] time, cell)."""
        z = np.asarray(z, complex)
        dims = (*dims, "replicate", "time", "cell")[-z.ndim :]
        y = np.where(np.isnan(z), np.nan, z.imag)
        coords = {"time": step * np.arange(z.shape[-2]), "cell": np.arange(z.shape[-1])}
        return xr.Dataset({"x": (dims, z.real.copy()), "y": (dims, y)}, coords)

    @staticmethod
    def walk(shape, seed, sigma=1.0, drift=0.0):
        """Brownian motion over (..., time, cell), with steps of `sigma` in each of x and y."""
        rng = np.random.default_rng(seed)
        steps = sigma * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) + drift
        steps[..., 0, :] = 0
        return steps.cumsum(-2)

    @staticmethod
    def persistent_walk(shape, seed, persistence, speed, fine=10):
        """An Ornstein-Uhlenbeck velocity with the given rms speed, sampled each minute."""
        from scipy.signal import lfilter

        rng = np.random.default_rng(seed)
        size = (*shape[:-2], shape[-2] * fine, shape[-1])
        kicks = (rng.normal(size=size) + 1j * rng.normal(size=size)) * speed / np.sqrt(2)
        keep = np.exp(-1 / (fine * persistence))
        kicks[..., 1:, :] *= np.sqrt(1 - keep**2)
        return (lfilter([1], [1, -keep], kicks, axis=-2).cumsum(-2) / fine)[..., ::fine, :]

    @staticmethod
    def sweep(axes=None, replicates=8, times=41, cells=2, lane=True, types=("cell",), seed=0):
        """A store's Dataset of random walks, whose drift rises along each axis."""
        from cilanalysis.measures import with_contacts

        axes = {"delta_myo": [0.3, 0.4, 0.5]} if axes is None else axes
        shape = tuple(len(values) for values in axes.values())
        z = Make.walk((replicates, times, cells), seed, sigma=3.0)
        z = z + 0.1 * np.indices(shape).sum(0)[..., None, None, None] * np.arange(times)[:, None]
        side = cells if lane else int(np.ceil(np.sqrt(cells)))
        start = 25 + 60 * (np.arange(cells) % side + 1j * (np.arange(cells) // side))
        ds = Make.tracks((z.real if lane else z) + start, dims=tuple(axes)).astype(np.float32)
        ds = with_contacts(ds.assign_coords(axes | {"replicate": np.arange(replicates)}), 50)
        ones = xr.ones_like(ds["first_contact_time"])
        ds["collisions"] = ds["contacts"].sum("time")
        ds["events"], ds["bound_share"] = ones * 34 * (times - 1), ones * 0.25
        ds["bind_sectors"] = ds["collisions"] * xr.DataArray(np.arange(8) + 1, dims="sector")
        ds["status"] = ones.isel(cell=0, drop=True).astype(np.int8)
        ds["failure"] = ds["status"] * 0
        ds["cell_type"] = ("cell", np.resize(types, cells))
        ds.attrs = {"format_version": 1, "duration": times - 1.0, "command": "cilsweep -m"}
        return ds.assign_coords({"radius": 25.0, "layout.lane": lane})


@pytest.fixture(scope="session")
def make():
    return Make
