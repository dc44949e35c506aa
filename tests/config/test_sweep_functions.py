"""Hydra's sweep functions give the values that they say, or are refused."""

from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cilsweep import InputError
from cilsweep.config.overrides import as_text, parse
from cilsweep.plan.points import Interval


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.integers(-500, 500),
    st.integers(1, 300),
    st.integers(-99, 99).filter(bool),
    st.sampled_from([1, 100]),
    st.sampled_from(["sort({})", "sort(sweep={})", "float(sort({}))", "sort(sort(float({})))"]),
)
def test_a_sorted_range_has_the_values_of_the_range(start, length, step, scale, form):
    stop = start + (length if step > 0 else -length)
    bounds = ",".join(str(Decimal(it) / scale) for it in (start, stop, step))
    axis = parse("delta_e", form.format(f"range({bounds})"))
    expected = sorted(it / scale for it in range(start, stop, step))
    assert list(axis.values) == list(parse("delta_e", as_text(axis)).values) == expected


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("sort(range(0.9,0,-0.25))", [0.15, 0.4, 0.65, 0.9]),
        ("int(sort(range(5,0,-2)))", [1, 3, 5]),
        ("int(range(0,4.5,2))", [0, 2, 4]),
        ("float(range(3,0,-1))", [3, 2, 1]),
        ("int(0.5,1.5)", [0, 1]),
        ("sort(3,1,2,reverse=true)", [3, 2, 1]),
    ],
)
def test_a_function_acts_on_each_value(text, values):
    assert list(parse("delta_e", text).values) == values


@pytest.mark.parametrize(
    "form", ["int(tag(log,{}))", "tag(log,int({}))", "float(tag(log,{}))", "tag(tag(log,{}))"]
)
def test_an_interval_keeps_its_log_scale(form):
    assert parse("n_adhesions", form.format("interval(3,8)")) == Interval(3, 8, "log")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sort(range(0,1,0.3),reverse=true)", "cannot be reordered"),
        ("float(shuffle(range(0,3)))", "cannot be reordered"),
        ("shuffle(1,2)", "cannot be reordered"),
        ("shuffle([1,2])", "cannot be reordered"),
        ("int(range(0.5,2.7,1))", "whole start"),
        ("int(range(0,9,1.5))", "whole step"),
        ("int(interval(1,5))", "leave out int"),
        ("tag(log,range(1,3))", "belongs on an interval"),
        ("range(0,2),5", "cannot hold a sweep"),
        ("[range(0,2)]", "cannot hold a sweep"),
        ("sort(1,2,sweep=range(0,2))", "values once"),
        ("range(true,3)", "finite numbers"),
        ("sort(range(0,nan))", "finite numbers"),
    ],
)
def test_what_has_no_sure_values_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        parse("delta_e", text)


def values(text):
    return list(parse("k_off", text).values)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    ends=st.lists(st.integers(1, 9999), min_size=2, max_size=2, unique=True), n=st.integers(2, 30)
)
def test_spaced_axes_are_numpys_and_a_finer_one_holds_a_coarser(ends, n):
    start, stop = (end / 100 for end in ends)
    for name, numpys in (("linspace", np.linspace), ("geomspace", np.geomspace)):
        coarse = values(f"{name}({start},{stop},{n})")
        assert coarse == pytest.approx(numpys(start, stop, n), rel=1e-11)
        assert (coarse[0], coarse[-1]) == (start, stop)
        assert values(f"{name}({start},{stop},{2 * n - 1})")[::2] == coarse


def test_spaced_axes_hold_the_numbers_that_one_would_type():
    assert values("linspace(0,1,11)") == values("range(0,1.05,0.1)")
    assert values("geomspace(0.01,100,5)") == [0.01, 0.1, 1, 10, 100]
    assert [*map(repr, values("geomspace(-16,-256,3)"))] == ["-16", "-64", "-256"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("linspace(0,1,1)", "give 2 to"),
        ("linspace(0,1,1000000000000)", "give 2 to"),
        ("linspace(0,1,0.1)", r"linspace\(start,stop,count\)"),
        ("linspace(1,1,3)", "two different finite"),
        ("linspace(0,inf,3)", "two different finite"),
        ("geomspace(0,1,3)", "both be above 0"),
        ("1,linspace(0,1,3)", "a list cannot hold a sweep"),
    ],
)
def test_spaced_axes_that_cannot_be(text, message):
    with pytest.raises(InputError, match=message):
        values(text)
