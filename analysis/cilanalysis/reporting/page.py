"""Putting the report together."""

import os
from pathlib import Path

import xarray as xr

from cilanalysis import labels, pages
from cilanalysis.pooling.source import Source, describe
from cilanalysis.reporting import cubes, facts, influence, movies

LARGEST = 9_500_000  # bytes


def report(ds: xr.Dataset, path: str | os.PathLike[str], *, title: str | None = None) -> Path:
    """Write the report on a sweep, a selection of one, or real tracks; return its path.

    The page stays under 10 MB: of a large sweep it shows an even selection, and says which.
    A file already at `path` is replaced only if it is an earlier report.
    """
    path = Path(path).expanduser()
    source = describe(ds)
    pages.check_writable(path)
    room = 1.0
    while len(page := _page(source, title or path.stem, room)) > LARGEST and room > 1e-3:
        room /= 4
    pages.write(path, page)
    return path


def _page(source: Source, title: str, room: float) -> bytes:
    left_out: list[str] = []
    data, table, sensitivities, methods = {}, None, [], {}
    if source.done.any():
        part, results = cubes.scalars(source, room, left_out)
        detailed, curves = cubes.curves(source, room, left_out)
        data = {
            "colours": labels.COLOURS,
            "scalars": cubes.packed(part, results),
            "curves": cubes.packed(detailed, curves),
            "runs": movies.sample_runs(source, room, left_out),
        }
        table = facts.table(part, results)
        sensitivities = influence.figures(part, room, left_out)
        methods = dict.fromkeys(result.attrs["method"] for result in results)
    return pages.render(
        "report.html",
        title=labels.text(title, 200),
        data=data,
        table=table,
        methods=list(methods),
        sensitivities=sensitivities,
        left_out=left_out,
        **facts.about(source),
    )
