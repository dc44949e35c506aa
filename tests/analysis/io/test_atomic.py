"""Files that appear whole, together, and in spite of a brief reader on Windows."""

import os
from pathlib import Path

import pytest

from cilanalysis import DataError
from cilanalysis.io import atomic
from cilsweep.cli import main

pytestmark = pytest.mark.usefixtures("workdir")


def test_files_appear_together_or_not_at_all():
    Path("a").write_text("old")
    with pytest.raises(DataError, match="cannot write nowhere"), atomic.together():
        for name in ("a", "nowhere/b"):
            with atomic.draft_of(Path(name)) as draft:
                draft.write_text("new")
    assert [*Path().iterdir()] == [Path("a")] and Path("a").read_text() == "old"


@pytest.mark.long
def test_a_sweep_outlasts_brief_readers_of_each_of_its_files(monkeypatch, assert_same):
    """As Windows has it: the first try at renaming or removing each file is refused."""
    words = ["-m", "delta_myo=0.3", "duration=3", "replicates=2", "cluster.workers=1"]
    refused = set()

    def balky(real):
        def action(path, *rest, **options):
            if "zarr" in str(path) and not options and path not in refused:
                refused.add(path)
                raise PermissionError(13, "The file is being used by another process")
            return real(path, *rest, **options)

        return action

    with monkeypatch.context() as patch:
        patch.setattr(atomic, "PATIENCE", 10.0)
        for name in ("replace", "rename", "unlink"):
            patch.setattr(os, name, balky(getattr(os, name)))
        for more in ([], ["replicates=3"], ["replicates=3", "k_off=1,1.2"]):
            assert main([*words, *more, "store=a.zarr"]) == 0
    assert any("claim" in str(it) for it in refused) and len(refused) > 100
    assert main([*words, *more, "store=b.zarr"]) == 0
    assert_same("a.zarr", "b.zarr")
