"""Folders of the Cell Tracking Challenge: a label image for each frame, and a list of lineages.

A label that is its parent's only daughter, and starts after a gap, continues the parent's track.
"""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables.files import encoding_of, refusing_damage
from cilanalysis.io.tables.rows import RowReader
from cilanalysis.io.tracks.formats.native import check_spots, native
from cilanalysis.io.tracks.labels import count

MAX_PIXELS = 80_000_000  # of one plane
_LINEAGES = ("res_track.txt", "man_track.txt")
_IMAGE = re.compile(r"(?i)(?:mask|man_track)_?(\d+)\.tiff?")


def lineage_file(path: Path) -> Path | None:
    """The list of lineages that this path is, or that is in it or in its folder TRA."""
    paths = [path, *(folder / name for folder in (path, path / "TRA") for name in _LINEAGES)]
    return next((it for it in paths if it.name in _LINEAGES and it.is_file()), None)


def read(path: Path) -> RowReader:
    """The centroid of each label in each frame. A label is a track."""
    with refusing_damage(path, "rows of a label, its first and last frame, and its parent"):
        rows = path.read_text(encoding_of(path)).replace(",", " ").split()
        tracks = pd.DataFrame(np.array(rows, np.int64).reshape(-1, 4)).set_index(0)
        first, last, parent = (tracks[column] for column in (1, 2, 3))
    names = ((_IMAGE.fullmatch(it.name), it) for it in path.parent.iterdir())
    images = {int(found[1]): it for found, it in names if found}
    if lacking := [n for n in range(first.min(), last.max() + 1)[: 10**6] if n not in images]:
        raise DataError(
            f"{path} has tracks in frame {lacking[0]}, but its folder has no label image such as "
            f"mask{lacking[0]:03}.tif; copy the whole folder of the Cell Tracking Challenge's form"
        )
    frames = []
    for frame, image in sorted(images.items()):
        frames.append(_centroids(image).assign(frame=frame))
        check_spots(path, sum(map(len, frames)))
    spots = pd.concat(frames).rename_axis("track").reset_index()
    notes = []
    if unlisted := int((~spots["track"].isin(tracks.index)).sum()):
        spots = spots[spots["track"].isin(tracks.index)]
        notes.append(f"dropped {count(unlisted, 'spot')} whose label is not in {path.name}")
    # A cell that was lost for some frames goes on under a new label, as its own only daughter.
    resumes = ~parent.duplicated(keep=False) & (first > parent.map(last.to_dict()) + 1)
    roots: dict[int, int] = {}
    for label in first[resumes].sort_values().index:
        roots[label] = roots.get(parent[label], parent[label])
    if roots:
        spots["track"] = spots["track"].map(lambda label: roots.get(label, label))
        notes.append(f"joined {count(len(roots), 'label')} to a parent that ends before a gap")
    columns = [(f"{name} (pixel)" if name in "xyz" else name, it) for name, it in spots.items()]
    return native(columns, entries={"no_position": [], "no_track": []}, notes=notes)


def _centroids(path: Path) -> pd.DataFrame:
    """By label, the mean `x`, `y` and `z` of its pixels. The first pixel's centre is at 0."""
    from PIL import Image, ImageSequence

    planes = []
    with (
        refusing_damage(path, "a label image"),
        warnings.catch_warnings(action="ignore"),
        Image.open(path) as image,
    ):
        for z, page in enumerate(ImageSequence.Iterator(image)):
            if page.width * page.height > MAX_PIXELS or len(page.getbands()) > 1:
                raise DataError(
                    f"{path} is in colour, or has over {MAX_PIXELS:,} pixels in a plane, the "
                    f"limit; save labels in grey (in tifffile, photometric='minisblack')"
                )
            y, x = np.nonzero(labels := np.asarray(page))
            pixels = pd.DataFrame({"x": x, "y": y, "z": z, "n": 1})
            planes.append(pixels.groupby(labels[y, x].astype(np.int64)).sum())
    sums = pd.concat(planes).groupby(level=0).sum()
    return sums[["x", "y", "z"]].div(sums["n"], axis=0)
