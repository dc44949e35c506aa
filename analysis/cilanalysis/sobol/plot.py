"""Sobol indices as bars."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from cilanalysis.data.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_sensitivity(indices: xr.Dataset, ax: "Axes | None" = None) -> "Axes":
    """Draw Sobol indices as bars: the parameters by rank, and the noise below them.

    Args:
        indices: What `sensitivity` returns, at one value of any further dimension.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import cilsweep
        >>> import cilanalysis
        >>> settings = {"layout": "single", "replicates": 2, "duration": 20}
        >>> axes = {"drag_ecm": "interval(0.5,5)"}
        >>> store = cilsweep.sweep(axes, samples=32, store="a.zarr", **settings)
        >>> speed = cilanalysis.measures.speed(store, by="replicate")
        >>> cilanalysis.plot_sensitivity(cilanalysis.sensitivity(speed)).get_xlabel()
        'share of variance, with 95% interval'
    """
    if others := [str(dim) for dim in indices["reliable"].dims]:
        raise DataError(f"the indices vary over {', '.join(others)}; choose one value with .sel")
    if ax is None:
        import matplotlib.pyplot as plt

        height = 1.6 + 0.45 * indices.sizes["parameter"]
        ax = plt.subplots(figsize=(6.4, height), layout="constrained")[1]
    indices = indices.sortby(-indices["total"].sel(statistic="estimate").fillna(0))
    rows = np.arange(indices.sizes["parameter"])
    below = len(rows) + 0.3
    for name, places, colour, label in (
        ("first_order", rows - 0.19, "#56B4E9", "first order"),
        ("total", rows + 0.19, "#0072B2", "total"),
        ("noise", [below], "#999999", None),
    ):
        estimate, low, high = indices[name].transpose(..., "statistic").values.reshape(-1, 3).T
        errors = np.maximum([estimate - low, high - estimate], 0)
        ax.barh(places, estimate, 0.36, xerr=errors, color=colour, label=label, capsize=2)
    ax.axhline(below - 0.65, color="0.7", linewidth=0.8)
    names = [str(name) for name in indices["parameter"].values]
    ax.set_yticks([*rows, below], [*names, "noise (of one run)"], parse_math=False)
    top = -0.6 - 0.15 * (below + 1)  # with room for the legend
    ax.set(xlim=(0, 1.02), ylim=(below + 0.6, top))
    ax.set_xlabel(f"share of variance, with {indices.attrs['level']:.0%} interval")
    warning = "" if indices["reliable"] else " (unreliable)"
    ax.set_title(f"{indices.attrs['measure']}{warning}", parse_math=False)
    ax.legend(frameon=False, fontsize="small", loc="upper center", ncols=2, columnspacing=1)
    return ax
