import warnings

import numpy as np
import pytest

from cilanalysis.io.tracks import TrackNote, read_tracks


@pytest.fixture
def read(tmp_path):
    """Read the text of a file. The notes are in the result, so their warning is silenced."""

    def read(text, name="tracks.csv", encoding="utf-8", **options):
        path = tmp_path / name
        path.write_bytes(text.encode(encoding))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TrackNote)
            return read_tracks(path, **options)

    return read


@pytest.fixture
def paths_of():
    """Each track's positions as x + iy, in an order that does not depend on the tracks' names."""

    def paths_of(tracks):
        z = (tracks["x"] + 1j * tracks["y"]).transpose(..., "time").values
        paths = (row[np.isfinite(row)].tolist() for row in z.reshape(-1, tracks.sizes["time"]))
        return sorted(filter(None, paths), key=lambda path: (path[0].real, path[0].imag))

    return paths_of
