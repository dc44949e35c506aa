"""Draws the manual's pictures of runs: python docs/images/gallery.py FOLDER [NAME ...]

The experiments' stores are kept in FOLDER, so that drawing again simulates nothing.
"""

import argparse
import io
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import cilsweep
from cilanalysis import interval, measures, plots
from cilsweep.examples import swaps

CIL = ["no CIL", "CIL"]  # the two cases of the zipped contact response
ATTRACTION = "layout.types.chemotaxing.attraction"


def labelled(values: xr.DataArray, long_name: str, units: str = "1") -> xr.DataArray:
    return values.assign_attrs(long_name=long_name, units=units)


def by_cil(result: xr.DataArray) -> xr.DataArray:
    """A result whose two cases are named in words."""
    return result.assign_coords(response=("case", CIL)).swap_dims(case="response")


def speeds(ax: Axes, ds: xr.Dataset, minutes: int) -> None:
    """The speed from steps of so many minutes, with and without CIL."""
    sampled = ds.sel(time=ds.time % minutes == 0)
    plots.curve(by_cil(interval(measures.speed, sampled)), ax=ax)
    ax.set(ylabel=f"speed over {minutes} min (µm/min)", ylim=(0, 1.1 * ax.get_ylim()[1]))


def speed_against_density(axes: list[Axes], ds: xr.Dataset, label: str) -> None:
    for ax, minutes in zip(axes, (1, 60), strict=True):
        speeds(ax, ds, minutes)
        ax.set_xlabel(label)
    axes[0].get_legend().remove()


def travel(ds: xr.Dataset) -> xr.DataArray:
    moved = (ds.x - ds.x.isel(time=0)).mean("cell")
    return labelled(moved, "mean displacement along x", "µm")


def scene(ax: Axes, ds: xr.Dataset, title: str, tail: float = 0, time: float | None = None) -> None:
    """The first run at one time, with the tracks of the last `tail` minutes."""
    run = ds.isel(replicate=0).sel(time=slice(time))
    if tail:
        recent = run.sel(time=slice(float(run.time[-1]) - tail, None))
        plots.trajectories(recent, ax, tracks=run.sizes["cell"], centred=False)
    plots.snapshot(run, ax)
    ax.set_title(title, fontsize="medium")
    if "extent_x" in ds.coords:
        ax.set_adjustable("box")


def kymograph(ax: Axes, ds: xr.Dataset, title: str) -> None:
    plots.trajectories(ds.isel(replicate=0), ax, centred=False).set_title(title, fontsize="medium")


def ring(ds: xr.Dataset, figure: Figure) -> None:
    left, *others = figure.subplots(1, 3, width_ratios=[1.5, 1, 1])
    kymograph(left, ds.sel({"case": 1, "layout.cells": 8}), "8 cells with CIL")
    speed_against_density(others, ds, "cells on the ring of 1 mm")


def monolayer(ds: xr.Dataset, figure: Figure) -> None:
    left, *others = figure.subplots(1, 3, width_ratios=[1.5, 1, 1])
    scene(left, ds.sel({"case": 1, "layout.cells": 60}), "60 cells with CIL, at 400 min", 60)
    speed_against_density(others, ds, "cells in 0.25 mm²")


def dumbbell(ds: xr.Dataset, figure: Figure) -> None:
    axes = figure.subplot_mosaic("ac;bc")
    for case, name in enumerate("ab"):
        run = ds.sel({"case": case, "space.bridge_width": 45})
        scene(axes[name], in_two_colours(run), f"{CIL[case]}, 40 hours", 2400)
        axes[name].get_legend().remove()
    counts = labelled(interval(swaps, ds), "swaps of sides in 40 hours")
    plots.curve(by_cil(counts), ax=axes["c"]).set_xlabel("width of the bridge (µm)")


def in_two_colours(ds: xr.Dataset) -> xr.Dataset:
    return ds.assign_coords(cell_type=("cell", ["first", "second"]))


def wound(ds: xr.Dataset, figure: Figure) -> None:
    left, *others = figure.subplots(1, 3, width_ratios=[1.7, 1, 1])
    scene(left, ds.sel(case=1, cohesion=0), "CIL and no cohesion, at 120 min", time=120)
    left.get_legend().remove()
    closure = interval(measures.wound_closure, ds, frames=73)
    for case, ax in enumerate(others):
        plots.curve(closure.sel(case=case), ax=ax).set_title(CIL[case], fontsize="medium")
        ax.set_ylim(0, 1.5)
    others[1].get_legend().remove()


def cohesion(ds: xr.Dataset, figure: Figure) -> None:
    axes = figure.subplot_mosaic("ac;bc", width_ratios=[1, 1.9])
    for name, pull in (("a", 1.5), ("b", 4)):
        scene(axes[name], ds.sel(case=4, cohesion=pull), f"full CIL, cohesion {pull} nN")
    shares = interval(measures.largest_cluster, ds.isel(time=[-1]))
    strength = labelled(shares["delta_minus"], "strength of CIL")
    shares = shares.assign_coords({"strength of CIL": strength}).swap_dims(case="strength of CIL")
    plots.heat_map(shares, ax=axes["c"], x="cohesion")


def chase(ds: xr.Dataset, figure: Figure) -> None:
    left, right = figure.subplots(1, 2)
    scene(
        left,
        ds.sel({ATTRACTION: 1}).isel(heterotypic=1),
        "attraction and contact, after 10 hours",
        600,
    )
    moved = interval(travel, ds.isel(time=slice(None, None, 10)))
    names = ["neither", "contact only", "attraction only", "both"]
    moved = moved.stack(condition=[ATTRACTION, "heterotypic"], create_index=False)
    plots.curve(moved.assign_coords(condition=names), ax=right)


def head_on(ds: xr.Dataset, figure: Figure) -> None:
    axes = figure.subplot_mosaic("acd;bcd")
    for name, case in (("a", 1), ("b", 5)):
        pair = in_two_colours(ds.isel(case=case))
        kymograph(axes[name], pair, f"repolarisation {pair['repolarisation'].item():g}/min")
        axes[name].get_legend().remove()
    names = ["paper", *(f"{it:g}" for it in ds["repolarisation"].values[1:])]
    outcomes = interval(measures.encounter_outcomes, ds)[["reversed", "together"]]
    turns = interval(measures.encounter_turning, ds)["excess_turn"]
    for name, result in (("c", outcomes), ("d", turns)):
        named = result.assign_coords(cells=("case", names)).swap_dims(case="cells")
        plots.curve(named, ax=axes[name], x="cells").set_xlabel("repolarisation (1/min)")


def doublet(ds: xr.Dataset, figure: Figure) -> None:
    left, right = figure.subplots(1, 2, width_ratios=[1, 1.5])
    pair = in_two_colours(ds.sel(repolarisation=-0.07, polarity_coupling=-0.55))
    scene(left, pair, "opposed headings, with two hours of track", 120)
    left.get_legend().remove()
    plots.curve(interval(measures.doublets, ds)["rotation_rate"], ax=right)


def streaming(ds: xr.Dataset, figure: Figure) -> None:
    *scenes, right = figure.subplots(1, 3)
    for ax, coupling in zip(scenes, (0, 0.4), strict=True):
        scene(ax, ds.sel(polarity_coupling=coupling), f"polarity_coupling {coupling}/min")
    plots.curve(ds, measures.polar_order, right, lag=30).set_ylim(0, 1)


def drug(ds: xr.Dataset, figure: Figure) -> None:
    courses = interval(measures.time_course, ds)
    for ax, name in zip(figure.subplots(1, 3), courses, strict=True):
        plots.curve(courses[name], ax=ax).set_ylim(0, 1.3 * ax.get_ylim()[1])
        ax.get_legend().set(title="tension (nN)", loc="lower left", visible=name == "speed")


def hero(stores: Callable[[str], xr.Dataset], figure: Figure) -> None:
    axes = figure.subplot_mosaic("acde;bcde", width_ratios=[1.1, 1.3, 0.9, 1.1])
    pair = stores("dumbbell").sel({"case": 1, "space.bridge_width": 45})
    scene(axes["a"], in_two_colours(pair), "Micropatterns", 2400)
    scene(axes["b"], stores("wound").sel(case=1, cohesion=0), "Wounds", time=120)
    sheet = stores("monolayer").sel({"case": 1, "layout.cells": 60})
    scene(axes["c"], sheet, "Periodic sheets", 60)
    scene(axes["d"], stores("cohesion").sel(case=4, cohesion=3), "Clusters")
    group = stores("chase").sel({ATTRACTION: 1}).isel(heterotypic=1)
    scene(axes["e"], group, "Chase and run", 600)
    for name in "abe":
        axes[name].get_legend().remove()


def every_plot(stores: Callable[[str], xr.Dataset], figure: Figure) -> None:
    lane, crowd, joined = stores("lane"), stores("monolayer"), stores("doublet")
    sheet = crowd.sel({"case": 1, "layout.cells": 40})
    drawn: dict[str, Callable[[Axes], object]] = {
        "curve": lambda ax: plots.curve(lane, measures.least_distance, ax, x="delta_myo"),
        "heat_map": lambda ax: plots.heat_map(joined, measures.speed, ax, x="polarity_coupling"),
        "time_averaged_msd": lambda ax: plots.time_averaged_msd(sheet, ax),
        "distance_after_collision": lambda ax: plots.distance_after_collision(
            lane.isel(case=1), ax
        ),
        "binding_sectors": lambda ax: plots.binding_sectors(sheet, ax),
        "contact_response": lambda ax: plots.contact_response(
            crowd.isel({"case": 1, "layout.cells": 0}), ax
        ),
        "trajectories": lambda ax: plots.trajectories(sheet, ax),
        "snapshot": lambda ax: plots.snapshot(sheet, ax),
    }
    for ax, (name, draw) in zip(figure.subplots(2, 4).flat, drawn.items(), strict=True):
        draw(ax)
        ax.set_title(name, family="monospace")


def collision(folder: Path) -> None:
    """Of 32 pairs, the one that gets farthest apart after colliding."""
    store = folder / "collision.zarr"
    keys = {"layout.spacing": 2.5, "rest_length": 25, "delta_myo": 0.8}
    ds = cilsweep.sweep(delta_minus=1, replicates=32, duration=50, store=store, **keys)
    apart = abs((ds.x + 1j * ds.y).isel(time=-1).diff("cell").squeeze())
    chosen = int(apart.where(ds.first_contact_time.isel(cell=0) > 5).argmax("replicate"))
    gif = ["--gif", str(Path(__file__).with_name("collision.gif")), "--overwrite", "--frames", "60"]
    subprocess.run(
        [sys.executable, "-m", "cilsweep", "replay", store, f"replicate={chosen}", *gif], check=True
    )


def save(figure: Figure, name: str) -> None:
    """With a palette where there are few colours, which makes the file a third as large."""
    whole = io.BytesIO()
    figure.savefig(whole, dpi=110)
    image = Image.open(whole).convert("RGB")
    image = image if name == "plots" else image.quantize(dither=Image.Dither.NONE)
    image.save(Path(__file__).with_name(f"{name}.png"), optimize=True)


def main() -> None:
    drawn = ring, monolayer, dumbbell, wound, cohesion, chase, head_on, doublet, streaming, drug
    pictures = {draw.__name__: draw for draw in drawn}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the stores are kept")
    parser.add_argument("names", nargs="*", help="the pictures to draw; by default all")
    options = parser.parse_args()
    of_several = {"hero": (hero, (13, 3.7)), "plots": (every_plot, (14, 6.4))}
    every = [*pictures, *of_several, "collision"]
    if unknown := {*options.names} - {*every}:
        parser.error(f"there is no picture {unknown.pop()}; choose from {', '.join(every)}")

    def stores(name: str) -> xr.Dataset:
        return cilsweep.sweep(experiment=name, store=options.folder / f"{name}.zarr", progress=True)

    for name in options.names or every:
        if name == "collision":
            collision(options.folder)
            continue
        draw, size = of_several.get(name, (None, (11, 4)))
        figure = Figure(figsize=size, layout="constrained")
        if draw:
            draw(stores, figure)
        else:
            pictures[name](stores(name), figure)
        save(figure, name)


if __name__ == "__main__":
    main()
