"""Every public function's docstring is its manual, and its example runs."""

import doctest
import inspect
import re

import pytest
from matplotlib import pyplot

import cilanalysis
import cilsweep
from cilanalysis import measures, plots

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (cilsweep, cilanalysis, measures, plots)
    for name in module.__all__
    if callable(getattr(module, name))
}


@pytest.mark.parametrize("name", [name for name, it in PUBLIC.items() if inspect.isfunction(it)])
def test_it_gives_the_arguments_the_result_and_an_example(name):
    text = inspect.getdoc(PUBLIC[name])
    described = re.findall(r"^    \**(\w+):", text, re.MULTILINE)
    assert set(inspect.signature(PUBLIC[name]).parameters) <= set(described)
    assert "\nReturns:\n" in text and ">>> " in text


@pytest.mark.long
@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name, workdir):
    pyplot.switch_backend("agg")
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    try:
        assert doctest.DocTestRunner().run(example).failed == 0
    finally:
        pyplot.close("all")
