"""Draws hero.png, the README's picture: python docs/images/hero.py"""

import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import cilsweep
from cilanalysis import measures, plots

figure = Figure(figsize=(12, 3.7), layout="constrained")
crowd, curves, phases = figure.subplots(1, 3, width_ratios=[1.1, 1, 1.15])

run = cilsweep.simulate(layout="separated", delta_e=0.05, delta_minus=1)
plots.trajectories(run.sel(time=slice(1080, None)), crowd, centred=False)
plots.snapshot(run, crowd)
crowd.set_title("One run: 36 cells after 20 hours")

axes = {"delta_myo": "range(0,0.13,0.02)", "delta_e": "range(0,0.051,0.01)"}
settings = {"delta_plus": 0, "replicates": 256, "sample_interval": 10}
with tempfile.TemporaryDirectory() as folder:
    ds = cilsweep.sweep(axes, store=Path(folder, "a.zarr"), **settings)
    compared = ds.sel(delta_myo=0.12, delta_e=[0, 0.05])
    plots.curve(compared, measures.displacement_after_collision, curves)
    plots.heat_map(ds, measures.moved_apart, phases)
curves.set_title("Pairs on a lane, with 95% intervals")
phases.set_title("Contact response against gradient")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
