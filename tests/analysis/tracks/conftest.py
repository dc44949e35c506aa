import warnings

import pytest

from cilanalysis.tracks import TrackNote, read_tracks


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
