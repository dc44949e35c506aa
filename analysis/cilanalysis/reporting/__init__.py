"""One HTML page on a sweep or on real tracks, which opens offline."""

from cilanalysis.reporting.page import report

__all__ = ["report"]
