"""Plots at the width of a journal's column."""

import pytest
from matplotlib import pyplot

from cilanalysis import measures, plots


@pytest.fixture
def ds(make):
    yield make.sweep({"cohesion": [0.0, 2, 4], "delta_e": [0.0, 0.1]}, times=11)
    pyplot.close("all")


@pytest.mark.parametrize("how", ["resized", "constrained", None])
@pytest.mark.parametrize("plot", [plots.heat_map, plots.curve])
def test_every_label_lies_within_the_figure(ds, plot, how):
    ax = None if how == "resized" else pyplot.subplots(figsize=(3.5, 2.3), layout=how)[1]
    result = measures.drift(ds).assign_attrs(long_name="forward change of velocity at a contact")
    figure = plot(result, ax=ax).figure
    figure.set_size_inches(3.5, 2.3)
    figure.canvas.draw()
    for each in figure.axes:
        for label in (each.xaxis.label, each.yaxis.label):
            box = label.get_window_extent()
            assert (box.min >= 0).all() and (box.max <= figure.bbox.max).all()


def test_tiles_stay_at_values_that_a_key_can_have(ds):
    ax = plots.heat_map(ds, measures.drift, x="cohesion")
    assert (ax.get_xlim(), ax.get_ylim()[0]) == ((0, 5), 0)
    shifted = ds.assign_coords(cohesion=ds.cohesion - 2)
    assert plots.heat_map(shifted, measures.drift, x="cohesion").get_xlim() == (-3, 3)


@pytest.mark.parametrize("plot", [plots.heat_map, plots.curve])
def test_a_long_name_of_the_users_labels_its_axis(ds, plot):
    ds["cohesion"].attrs = {"long_name": "pull that parts two joined cells", "units": "nN"}
    assert plot(ds, measures.drift, x="cohesion").get_xlabel() == "cohesion (nN)"
    ds["cohesion"].attrs["long_name"] = "junction strength"
    assert plot(ds, measures.drift, x="cohesion").get_xlabel() == "junction strength (nN)"
