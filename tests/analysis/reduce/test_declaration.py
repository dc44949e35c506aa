"""A measure's declaration is all that the table, the export, the report and `help` go by."""

import inspect
import pydoc

import numpy as np
import pyarrow as pa
import pytest

import cilanalysis
from cilanalysis import measures
from cilanalysis.export import tidy
from cilanalysis.measures.declaration import MEASURES, measure
from cilanalysis.reduce.recipe import Quantity, Recipe, tally

# The columns of version 0.1.0, which keep their places for ever.
RELEASED = (
    "speed drift displacement straightness forward_migration_index msd_exponent event_rate "
    "bound_share collisions bindings_away time_in_contact alignment nearest_neighbour_distance "
    "mixing_index collided apart least_distance final_distance"
)


@pytest.fixture
def declare():
    def reach(ensemble):
        """The greatest x of a track."""
        quantity = Quantity("reach", "farthest reach", "µm")
        return Recipe((quantity,), lambda runs: tally(runs["x"].max(-1)))

    yield lambda *places: measure(*places)(reach)
    del MEASURES["reach"]


@pytest.mark.parametrize("places", [("summary", "export", "report"), ("export",), ("report",), ()])
def test_a_new_measure_shows_where_it_says_and_comes_last(make, declare, tmp_path, places):
    ds = make.sweep(cells=3)
    reach = declare(*places)
    np.testing.assert_allclose(reach(ds), ds.x.max("time").mean(["replicate", "cell"]), rtol=1e-6)
    found = {
        "summary": list(cilanalysis.summary(ds))[-1] == "reach",
        "export": pa.concat_tables(tidy.run_measures(ds)).column_names[-1] == "reach",
        "report": "farthest reach" in cilanalysis.report(ds, tmp_path / "a.html").read_text(),
    }
    assert tuple(place for place, is_there in found.items() if is_there) == places


def test_the_released_columns_come_first(make):
    columns = " ".join(measures.per_run(make.sweep(types=("a", "b"))))
    assert columns.startswith(f"{RELEASED} persistence_time diffusivity rms_speed")


@pytest.mark.parametrize("name", MEASURES)
def test_a_measure_is_public_and_its_help_has_every_argument(name):
    assert name in measures.__all__
    function = getattr(measures, name)
    arguments = list(inspect.signature(function).parameters)
    assert arguments[:2] == ["ds", "by"]
    shown = pydoc.render_doc(function)
    assert all(f"    {argument}: " in shown.partition("Args:")[2] for argument in arguments)
    assert "ensemble" not in shown
