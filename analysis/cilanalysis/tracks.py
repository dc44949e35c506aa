"""The name by which users filter the notes of `read_tracks`."""

from cilanalysis.io.tracks import TrackNote, read_tracks

__all__ = ["TrackNote", "read_tracks"]
