"""The report's section on which of the sampled parameters matter."""

import io
import math
import warnings

import numpy as np

from cilanalysis import labels, measures, pages
from cilanalysis.errors import DataError
from cilanalysis.measures.standard import suitable
from cilanalysis.pooling.evaluate import pooled
from cilanalysis.pooling.source import Source
from cilanalysis.reporting.thinning import evenly

RANKED = (
    measures.moved_apart,
    measures.final_distance,
    measures.speed,
    measures.drift,
    measures.straightness,
    measures.msd_exponent,
    measures.time_in_contact,
)
MOST_POINTS = 3  # of the grid axes beside the sampled keys


def figures(source: Source, room: float, left_out: list[str]) -> list[dict[str, str]]:
    """A picture of the Sobol indices of each main measure, or the reason why there is none."""
    if not any(labels.is_sampled(source.ds, dim) for dim in source.dims):
        return []
    from matplotlib.figure import Figure

    from cilanalysis.sobol import plot_sensitivity, sensitivity

    sizes = {dim: source.ds.sizes[dim] for dim in source.dims if dim != "case"}
    points = math.prod(sizes.values())
    shown = evenly(points, int(MOST_POINTS * room))
    if shown.size < points:
        left_out.append(f"Sensitivity is shown at {shown.size} of the {points:,} grid points.")
    ranked = RANKED if source.cells.max() > 1 else RANKED[:-1]
    results = pooled(source, suitable(source, ranked), keep_replicates=True)
    found = []
    for point in shown:
        where = np.unravel_index(point, tuple(sizes.values())) if sizes else ()
        index = dict(zip(sizes, map(int, where), strict=True))
        for result in results:
            name = ", ".join(filter(None, (result.long_name, labels.point_name(source.ds, index))))
            try:
                indices = sensitivity(result.isel(index))
            except DataError as error:
                found.append({"title": name, "image": "", "note": f"None: {error}."})
                continue
            height = 1.8 + 0.35 * indices.sizes["parameter"]
            figure, png = Figure((4.6, height), layout="constrained"), io.BytesIO()
            plot_sensitivity(indices, figure.add_subplot())
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # rare glyphs
                figure.savefig(png, dpi=110, metadata={"Software": pages.MARK})
            image = pages.embedded(png.getvalue())
            found.append({"title": name, "image": image, "note": indices.attrs.get("notes", "")})
    return found
