"""How a sweep tells of its progress."""


class Observer:
    """Hears nothing. The terminal's display derives from it."""

    def note(self, text: str) -> None:
        """A line for the user."""

    def begin(self, activity: str, done: int, total: int) -> None:
        """Work on `total` runs starts, of which `done` need none."""

    def advance(self, runs: int) -> None:
        """So many more runs are finished. It is also called with 0, to keep a display alive."""
