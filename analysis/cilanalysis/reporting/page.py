"""Putting the report together."""

import os
from pathlib import Path

import xarray as xr

from cilanalysis import formatting, marked_files, templates
from cilanalysis.pooling.ensemble import Ensemble, as_ensemble
from cilanalysis.reporting import charts, facts, movies, sobol_section

LARGEST = 9_500_000  # bytes


def report(ds: xr.Dataset, path: str | os.PathLike[str], *, title: str | None = None) -> Path:
    """Write one HTML page of measures, curves and a movie, which opens offline.

    The page stays under 10 MB: of a large sweep it shows an even selection, and says which.

    Args:
        ds: A store, a selection of one, a single run or real tracks, in µm and min.
        path: The file to write. One that exists is replaced only if it is an earlier report.
        title: The page's heading; by default the file's name without its extension.

    Returns:
        The path of the page.

    Raises:
        DataError: If `path` cannot be written, or holds another file.

    Examples:
        >>> import cilsweep
        >>> import cilanalysis
        >>> cilanalysis.report(cilsweep.simulate(duration=60), "run.html").name
        'run.html'
    """
    path = Path(path).expanduser()
    ensemble = as_ensemble(ds)
    marked_files.check_writable(path)
    room = 1.0  # the share of its usual size that each section may take
    while len(page := _page(ensemble, title or path.stem, room)) > LARGEST and room > 1e-3:
        room /= 4
    marked_files.write(path, page)
    return path


def _page(ensemble: Ensemble, title: str, room: float) -> bytes:
    left_out: list[str] = []
    data, table, sensitivities, methods, missing = {}, None, [], {}, {}
    if ensemble.done.any():
        part, results = charts.scalars(ensemble, room, left_out)
        detailed, curves = charts.curves(ensemble, room, left_out)
        data = {
            "colours": formatting.COLOURS,
            "scalars": charts.packed(part, results),
            "curves": charts.packed(detailed, curves),
            "runs": movies.sample_runs(ensemble, room, left_out),
        }
        table = facts.measures_by_point(part, results)
        sensitivities = sobol_section.figures(part, room, left_out)
        methods = dict.fromkeys(result.attrs["method"] for result in results)
        notes = (result.attrs.get("notes", "").splitlines() for result in results)
        missing = dict.fromkeys(note for each in notes for note in each)
    return templates.render(
        "report.html",
        title=formatting.text(title, 200),
        data=data,
        table=table,
        methods=list(methods),
        missing=list(missing),
        sensitivities=sensitivities,
        left_out=left_out,
        **facts.about(ensemble),
    )
