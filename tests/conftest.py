"""An empty working folder, and comparing stores bit for bit."""

import pytest
import xarray as xr


@pytest.fixture
def workdir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def assert_same():
    """Two stores or Datasets have the same labels, in the same order, and the same bits."""

    def compare(first, second):
        one, other = (
            it if isinstance(it, xr.Dataset) else xr.open_zarr(it) for it in (first, second)
        )
        assert set(one.variables) == set(other.variables)
        for name, variable in one.variables.items():
            twin = other.variables[name]
            assert (variable.dims, variable.attrs) == (twin.dims, twin.attrs), name
            if variable.dtype.kind == "U":
                assert variable.values.tolist() == twin.values.tolist(), name
            else:
                assert variable.dtype == twin.dtype, name
                assert variable.values.tobytes() == twin.values.tobytes(), name

    return compare


def pytest_sessionstart(session):
    """Compile before the workers of `pytest -n` start, so that they do not each do it."""
    if not hasattr(session.config, "workerinput"):
        from cilsweep.engine.batch import prepare

        prepare()
