"""Statistical checks of the engine. `python -m verification` runs them and writes a page."""
