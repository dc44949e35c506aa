"""CellProfiler's links, in which each spot names its predecessor by image and object number."""

import numpy as np
import pandas as pd

from cilanalysis.io.tables import TextColumns
from cilanalysis.io.tracks.steps import Indices

_ROLES = ("image", "spot", "parent_image", "parent")


def read_links(table: TextColumns) -> pd.DataFrame | None:
    """Each spot's image and number and those of its predecessor, if the table has such links."""
    places = {"image": table.places.get("frame"), **table.places}
    found = {role: column for role in _ROLES if (column := places.get(role)) is not None}
    if len(found) < len(_ROLES):
        return None
    links = pd.DataFrame(table.under(found).numbers(_ROLES))
    return links if (links["parent_image"] > 0).any() else None


def linked_stretches(links: pd.DataFrame) -> Indices:
    """For each spot, the number of its stretch of images, which no link leaves."""
    linked = links[links["parent_image"] > 0]
    images, places = np.unique(links["image"], return_inverse=True)
    begun = np.searchsorted(np.sort(linked["parent_image"]), images)
    ended = np.searchsorted(np.sort(linked["image"]), images)
    return np.cumsum(begun == ended)[places]


def linked_rows(links: pd.DataFrame, movies: pd.Series) -> Indices | None:
    """The rows of each predecessor and successor; None if the numbers do not tell spots apart."""
    spots = pd.MultiIndex.from_arrays([movies, links["image"], links["spot"]])
    if not spots.is_unique:
        return None
    named = pd.MultiIndex.from_arrays([movies, links["parent_image"], links["parent"]])
    parents = spots.get_indexer(named)
    pairs = np.column_stack([parents, np.arange(len(links))])[parents >= 0]
    return pairs if len(pairs) else None
