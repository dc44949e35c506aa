"""Values such as 0.19999999999999998, in new stores and in those that hold them."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cilsweep
from cilsweep.config.overrides import from_python
from cilsweep.runner import sweep

pytestmark = pytest.mark.usefixtures("workdir")
SHORT = {"replicates": 2, "duration": 5}
LINSPACE = np.linspace(0, 0.6, 4)


def plan(axes, **constants):
    return sweep.make_sweep(from_python(axes, constants, None)).plan


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 300), st.integers(1, 99), st.integers(3, 60), st.integers(1, 3))
def test_ranges_made_by_arithmetic_become_their_decimals(first, step, count, places):
    decimals = [float(Decimal(first + i * step).scaleb(-places)) for i in range(count)]
    stride = step / 10**places
    summed = decimals[0] + np.cumsum([0] + [stride] * (count - 1))
    for values in (np.linspace(decimals[0], decimals[-1], count), summed):
        assert plan({"tension": values}).axes["tension"] == decimals


def test_every_kind_of_key_is_rounded_and_other_numbers_are_kept():
    found = plan(
        {
            "delta_myo": LINSPACE,
            "k_off": [0.1 + 0.2, 1 / 3, 1, 2],
            "delta_e": np.arange(0.9, -0.1, -0.3),
        },
        zip=["delta_myo", "k_off"],
        tension=1.1 * 3,
        **{"layout.spacing": 0.8 * 3},
    )
    assert found.cases == {"delta_myo": [0, 0.2, 0.4, 0.6], "k_off": [0.3, 1 / 3, 1, 2]}
    assert found.axes == {"delta_e": [0, 0.3, 0.6, 0.9]}
    assert (found.constants["tension"], found.options["layout"]["pair"]["layout.spacing"]) == (
        3.3,
        2.4,
    )
    assert plan({"k_off": [1e-20, 1, 2, np.pi]}).axes["k_off"] == [1e-20, 1, 2, np.pi]
    with pytest.raises(cilsweep.InputError, match="above 0"):
        plan({"f_bond": np.arange(0.9, -0.1, -0.3)})


def test_a_rounded_value_is_selected_and_not_added_twice():
    cilsweep.sweep({"delta_myo": LINSPACE}, store="a.zarr", **SHORT)
    ds = cilsweep.sweep({"delta_myo": [0.2]}, store="a.zarr", **SHORT)
    assert ds["delta_myo"].values.tolist() == [0, 0.2, 0.4, 0.6]
    run = cilsweep.simulate(delta_myo=LINSPACE[1], duration=5)
    assert run["delta_myo"] == 0.2 and np.array_equal(run["x"], ds["x"].sel(delta_myo=0.2)[0])


def test_a_store_with_unrounded_values_is_found_and_grows(monkeypatch):
    constants = {"tension": 1.1 * 3, **SHORT}
    with monkeypatch.context() as patch:
        patch.setattr(sweep, "rounded", lambda plan: plan)
        before = cilsweep.sweep({"delta_myo": LINSPACE}, **constants).load()
    (store,) = Path("results").iterdir()
    assert store.name == "delta_myo-7e1336d94c.zarr"  # as commit c5e47d2 names it
    assert cilsweep.sweep({"delta_myo": LINSPACE}, **constants).identical(before)
    assert list(Path("results").iterdir()) == [store]
    grown = cilsweep.sweep({"delta_myo": [0.2, 0.3], "tension": [3.3, 5]}, store=store, **SHORT)
    assert grown["delta_myo"].values.tolist() == sorted([*LINSPACE, 0.3])
    assert np.array_equal(grown["x"].sel(delta_myo=LINSPACE, tension=1.1 * 3), before["x"])
    assert grown.sizes["tension"] == 2
