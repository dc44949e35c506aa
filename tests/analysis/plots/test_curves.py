import pytest

from cilanalysis import measures, plots


@pytest.mark.parametrize(
    ("a", "b", "is_joined"),
    [([3, 1, 2], [0, 9, 5], True), ([1, 2, 3], [0, 9, 5], False), ([1, 1, 2], [0, 1, 2], False)],
)
def test_only_zipped_cases_that_form_a_series_are_joined(make, a, b, is_joined):
    ds = make.sweep({"case": [0, 1, 2]}).assign_coords(a=("case", a), b=("case", b))
    line = plots.curve(ds, measures.speed, x="a").containers[0].lines[0]
    assert (line.get_linestyle() == "-") == is_joined


def test_a_count_is_no_swept_key(make):
    ds = make.sweep({"case": [0, 1]}).assign_coords(a=("case", [1, 2]), b=("case", [3, 4]))
    ax = plots.curve(ds, measures.encounter_turning)
    assert ax.get_xlabel() == "a, b"
    assert [it.get_text() for it in ax.get_xticklabels()] == ["1, 3", "2, 4"]
