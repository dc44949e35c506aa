"""Movies of one run: its stored positions with trails, or a replay with every adhesion."""

from cilanalysis.movies.files import ffmpeg
from cilanalysis.movies.history import write_gif
from cilanalysis.movies.positions import footage, write_movie

__all__ = ["ffmpeg", "footage", "write_gif", "write_movie"]
