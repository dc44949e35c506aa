"""The report's section on which of the sampled parameters matter."""

import io
import math
import warnings
from typing import Any

import numpy as np

from cilanalysis.data import formatting
from cilanalysis.data.ensemble import Ensemble
from cilanalysis.data.errors import DataError
from cilanalysis.data.subsets import evenly
from cilanalysis.io import marked_files
from cilanalysis.measures.entries import Entry
from cilanalysis.measures.standard import shown_in, suitable, those_that_suit
from cilanalysis.reduce.evaluate import pooled
from cilanalysis.reduce.results import parts_of
from cilanalysis.reporting import templates

MOST_POINTS = 3  # of the grid axes beside the sampled keys
STYLE: Any = {"svg.hashsalt": marked_files.MARK, "svg.fonttype": "none"}  # the same ids each time


def figures(
    ensemble: Ensemble, room: float, left_out: list[str], named: list[Entry]
) -> list[dict[str, str]]:
    """A picture of the Sobol indices of each main measure, or the reason why there is none."""
    if not any(formatting.is_sampled(ensemble.ds, dim) for dim in ensemble.dims):
        return []
    import matplotlib
    from matplotlib.figure import Figure

    from cilanalysis.sobol import plot_sensitivity, sensitivity

    sizes = {dim: ensemble.ds.sizes[dim] for dim in ensemble.dims if dim != "case"}
    points = math.prod(sizes.values())
    shown = evenly(points, int(MOST_POINTS * room))
    if shown.size < points:
        left_out.append(f"Sensitivity is shown at {shown.size} of the {points:,} grid points.")
    main = [
        it
        for it in those_that_suit(named, ensemble)[0]
        if not it.recipe.axes and not it.recipe.split
    ]
    each = suitable(
        lambda some: pooled(ensemble, some, keep_replicates=True),
        main or shown_in("sensitivity", ensemble),
    )
    results = [
        part
        for it, result in each
        for part in parts_of(result)
        if it.entry.part in (None, part.name)
    ]
    found = []
    for point in shown:
        where = np.unravel_index(point, tuple(sizes.values())) if sizes else ()
        index = dict(zip(sizes, map(int, where), strict=True))
        for result in results:
            name = ", ".join(
                filter(None, (result.long_name, formatting.point_name(ensemble.ds, index)))
            )
            try:
                indices = sensitivity(result.isel(index))
            except DataError as error:
                found.append({"title": name, "image": "", "note": f"None: {error}."})
                continue
            height = 1.8 + 0.35 * indices.sizes["parameter"]
            figure, svg = Figure((4.6, height), layout="constrained"), io.BytesIO()
            plot_sensitivity(indices, figure.add_subplot())
            with (
                warnings.catch_warnings(action="ignore", category=UserWarning),  # rare glyphs
                matplotlib.rc_context(STYLE),
            ):
                figure.savefig(svg, format="svg", metadata={"Date": None})
            image = templates.embedded(svg.getvalue(), "svg+xml")
            found.append({"title": name, "image": image, "note": indices.attrs.get("notes", "")})
    return found
