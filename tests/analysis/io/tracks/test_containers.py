"""The same tracks as arrays, graphs, label images, sheets and archives, from their own writers."""

import gzip
import subprocess
import sys
import zipfile
from itertools import permutations

import geff
import hdf5storage
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile

from cilanalysis import DataError, read_tracks
from cilanalysis.io.tables import files

pytestmark = pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote")
STEPS = np.random.default_rng(0).integers(-3, 4, (7, 4, 2))
CUBE = STEPS.cumsum(0) + np.array(
    [[30.0, 25], [90, 30], [40, 80], [100, 95]]
)  # time, cell, coordinate
CUBE[0, 1] = CUBE[3, 2] = np.nan
FRAME, CELL = np.nonzero(np.isfinite(CUBE[..., 0]))
TABLE = pd.DataFrame(
    {"track": CELL + 1, "frame": FRAME, "x": CUBE[FRAME, CELL, 0], "y": CUBE[FRAME, CELL, 1]}
)
TRACKS = [rows for _, rows in TABLE.groupby("track")]
NUMBERS = {"track": 1, "frame": 2, "x": 3, "y": 4}


def check(tracks, cube=CUBE):
    np.testing.assert_allclose(np.stack([tracks["x"], tracks["y"]], -1).squeeze(), cube / 2)
    np.testing.assert_allclose(tracks["time"], 5 * np.arange(len(cube)))


def read(path, **options):
    return read_tracks(path, 0.5, 5, **options)


def savemat73(path, variables):
    hdf5storage.savemat(str(path), variables, format="7.3", store_python_metadata=False)


SAVERS = {
    "a.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "a.mat": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "b.mat": savemat73,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("order", permutations(range(3)))
def test_an_array_in_any_order(tmp_path, name, order):
    SAVERS[name](tmp_path / name, {"dt": np.float64(5), "positions": CUBE.transpose(order)})
    check(read(tmp_path / name))


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(
    ("variables", "columns"),
    [
        ({"spots": TABLE.to_numpy()}, NUMBERS),
        ({"spots": TABLE.to_numpy().T}, NUMBERS),
        ({name: it.to_numpy() for name, it in TABLE.items()}, None),
        ({"X": CUBE[..., 0].T, "Y": CUBE[..., 1].T}, None),
    ],
)
def test_tables_and_matrices(tmp_path, name, variables, columns):
    SAVERS[name](tmp_path / name, variables)
    check(read(tmp_path / name, columns=columns))


@pytest.mark.parametrize("name", ["a.mat", "b.mat"])
def test_matlabs_structs_and_cell_arrays(tmp_path, name):
    cells, structs = np.empty(4, object), np.empty(4, [(key, object) for key in TABLE.columns[1:]])
    for at, rows in enumerate(TRACKS):
        cells[at], structs[at] = rows.to_numpy()[:, 1:], tuple(rows.to_numpy().T[1:])
    whole = {key: it.to_numpy() for key, it in TABLE.items()}
    SAVERS[name](
        path := tmp_path / name, {"cells": cells, "each": structs, "whole": whole, "title": "a"}
    )
    check(read(path, sheet="cells", columns={"frame": 1, "x": 2, "y": 3}))
    check(read(path, sheet="each"))
    check(read(path, sheet="Whole"))
    parts = np.empty(4, [("frames", object), ("pos", object)])
    for at, rows in enumerate(TRACKS):
        parts[at] = rows["frame"].to_numpy(), rows[["x", "y"]].to_numpy()
    SAVERS[name](other := tmp_path / f"other{name}", {"tr": parts})
    check(read(other, sheet="tr", columns={"x": "pos 1", "y": "pos 2"}))
    with pytest.raises(DataError, match=r"several arrays.*sheet"):
        read(path)


def test_axes_that_the_numbers_do_not_show_are_asked_for(tmp_path):
    np.save(path := tmp_path / "a.npy", pair := CUBE[:, [0, 3]].swapaxes(1, 2))
    with pytest.raises(DataError, match="which axis is which"):
        read(path)
    check(read(path, description={"axes": ["time", "coordinate", "cell"]}), pair.swapaxes(1, 2))


def test_a_vector_of_times_beside_the_positions(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"pos": CUBE, "time_s": 300 * np.arange(7)})
    check(read_tracks(tmp_path / "a.mat", pixel_size=0.5))
    np.savez(tmp_path / "a.npz", x=CUBE[..., 0], y=CUBE[..., 1], frame=2 * np.arange(7))
    check(read_tracks(tmp_path / "a.npz", 0.5, 2.5))


def test_a_time_among_the_coordinates(tmp_path):
    times = np.broadcast_to(5.0 * np.arange(7)[:, None, None], (7, 2, 1))
    np.save(tmp_path / "a.npy", np.concatenate([times, CUBE[:, [0, 3]]], -1))
    check(read(tmp_path / "a.npy"), CUBE[:, [0, 3]])


def test_a_structured_array_is_a_table_and_objects_are_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", TABLE.to_records(index=False, column_dtypes=">f4"))
    check(read(tmp_path / "a.npy"))
    np.save(tmp_path / "a.npy", np.array([{"x": 1}]))
    with pytest.raises(DataError, match="array of numbers"):
        read(tmp_path / "a.npy")


def test_typed_columns_do_not_go_through_text(tmp_path):
    typed = pd.DataFrame(
        {
            "track": TABLE["track"] + 2**60,
            "time": pd.Timestamp("2024-03-31 01:50", tz="Europe/Berlin")
            + pd.to_timedelta(5 * FRAME, "min"),
            "x": (TABLE["x"] / 3).astype(np.float32),
            "y": TABLE["y"],
            "outline": [[1, 2]] * len(TABLE),
        }
    )
    typed.to_parquet(tmp_path / "a.parquet")
    for table in (
        typed,
        tmp_path / "a.parquet",
        typed.assign(time=typed["time"] - typed["time"][0]),
    ):
        tracks = read_tracks(table, pixel_size=1)
        np.testing.assert_array_equal(tracks["x"], (CUBE[..., 0] / 3).astype(np.float32))
        assert tracks["track"].values.tolist() == [str(2**60 + n) for n in (1, 2, 3, 4)]
        assert tracks.sample_interval == 5


def graph():
    found = nx.DiGraph()
    for rows in TRACKS:
        nodes = (1000 - rows.index).tolist()
        for node, (track, t, x, y) in zip(nodes, rows.to_numpy().tolist(), strict=True):
            found.add_node(node, t=t, y=y, x=x, **({"area": 1.5} if track == 1 else {}))
        nx.add_path(found, nodes, solution=True)
    return found


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_geff_from_its_own_library(tmp_path, zarr_format):
    axes = {
        "axis_names": ["t", "y", "x"],
        "axis_types": ["time", "space", "space"],
        "zarr_format": zarr_format,
    }
    geff.write(graph(), tmp_path / "plain.geff", **axes)
    check(read(tmp_path / "plain.geff"))
    units = {"axis_units": ["frame", "pixel", "pixel"], "axis_scales": [300, 0.5, 0.5]}
    geff.write(
        graph(),
        tmp_path / "a.geff",
        scaled_units=["second", "micrometer", "micrometer"],
        **axes,
        **units,
    )
    check(read_tracks(tmp_path / "a.geff"))
    geff.write(graph(), tmp_path / "b.geff", **axes, **units)
    with pytest.raises(DataError, match=r"(?s)give pixel_size.*did not use the scale of x, 0\.5"):
        read_tracks(tmp_path / "b.geff")


def test_geffs_edges_give_divisions_unless_a_solver_left_them_out(tmp_path):
    lineage = graph()
    lineage.add_edge(1000, 996, solution=True)  # the first cell's first spot, and the second's
    lineage.add_edge(999, 997, solution=False)
    geff.write(lineage, tmp_path / "a.geff", axis_names=["t", "y", "x"])
    tracks = read(tmp_path / "a.geff")
    assert sorted(tracks["x"].count("time").values) == [1, 6, 6, 6, 7]
    assert "1 division" in tracks.notes


def label_images(folder, lineages, labels=lambda frame, cell: cell + 1, **options):
    folder.mkdir()
    for frame, positions in enumerate(CUBE):
        image = np.zeros((5, 120, 130), np.uint16)
        for cell in np.flatnonzero(np.isfinite(positions[:, 0])):
            x, y = positions[cell].astype(int)
            image[1:3, y - 1 : y + 2, x - 2 : x + 3] = labels(frame, cell)
        planes = image if options.get("photometric") else image[1]
        tifffile.imwrite(folder / f"mask{frame:03}.tif", planes, **options)
    (folder / "res_track.txt").write_text(lineages)
    return folder


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"photometric": "minisblack"}])
def test_the_cell_tracking_challenges_folder(tmp_path, options):
    def labels(frame, cell):
        return 40_000 if cell == 2 and frame > 3 else cell + 1

    lineages = "1 0 6 0\r\n2 1 6 0\r\n3 0 2 0\r\n4 0 6 0\r\n40000 4 6 3\r\n"
    folder = label_images(tmp_path / "01_RES", lineages, labels, **options)
    check(read(folder))
    check(read(folder / "res_track.txt"))
    (folder / "mask005.tif").unlink()
    with pytest.raises(DataError, match=r"no label image such as mask005\.tif"):
        read(folder)


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as book:
        for at, (name, table) in enumerate(sheets.items()):
            table.to_excel(book, sheet_name=name, index=False, startrow=at)
    return path


def test_sheets_by_name_as_conditions_and_as_movies(tmp_path):
    moved = TABLE.assign(x=TABLE["x"] + 10)[["y", "x", "frame", "track"]]
    path = workbook(tmp_path / "a.xlsx", notes=pd.DataFrame({"a": [1]}), wt=TABLE, ko=moved)
    both = read(path)
    assert both["condition"].values.tolist() == ["wt", "ko"]
    check(both.sel(condition="wt"))
    check(both.sel(condition="ko"), np.add(CUBE, [10, 0]))
    check(read(path, sheet="KO"), np.add(CUBE, [10, 0]))
    assert read(path, sheet=["ko", "wt"])["condition"].values.tolist() == ["ko", "wt"]
    assert read([path], columns={"movie": "<sheet>"}).sizes["replicate"] == 2
    assert read({"monday": path})["x"].shape == (1, 2, 7, 4)
    with pytest.raises(DataError, match="no sheet 'wr'; it has 'notes', 'wt', 'ko'"):
        read(path, sheet="wr")


def test_a_sheet_for_each_cell(tmp_path):
    sheets = {f"cell {n}": rows.drop(columns="track") for n, rows in enumerate(TRACKS)}
    check(read(workbook(tmp_path / "a.xlsx", **sheets)))


def test_a_zip_file_is_the_list_of_its_tracks(tmp_path):
    geff.write(graph(), tmp_path / "a.geff", axis_names=["t", "y", "x"])
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("day/spots.csv", TABLE.to_csv(index=False))
        archive.writestr("day/README.txt", "Filmed on Monday")
        archive.writestr("__MACOSX/day/._spots.csv", b"\0\5")
        for file in (tmp_path / "a.geff").rglob("*"):
            archive.write(file, file.relative_to(tmp_path))
    both = read(path)
    assert both["file"].values.tolist() == [str(path / "a.geff"), str(path / "day" / "spots.csv")]
    check(both.isel(replicate=0))
    assert "README.txt" in both.notes
    check(read(path, description={"member": "*.csv"}))


def test_a_refusal_names_the_archive_and_not_where_it_was_unpacked(tmp_path):
    packed = gzip.compress(TABLE.assign(x="far").to_csv(index=False).encode())
    for data, message in (
        (packed, ", row 2, column 'x'"),
        (packed[:-20], " cannot be read as a gzip"),
    ):
        (tmp_path / "a.csv.gz").write_bytes(data)
        with pytest.raises(DataError, match=rf"^.*a\.csv\.gz{message}"):
            read(tmp_path / "a.csv.gz")


UNDER_A_CAP = """
import resource, sys
from cilanalysis import DataError, read_tracks
import h5py, psutil, scipy.io
cap = psutil.Process().memory_info().vms + 400 * 10**6
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))
for path in sys.argv[1:]:
    try:
        read_tracks(path)
    except DataError as error:
        print(error)
"""


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory as Linux does")
def test_what_unpacks_past_the_limit_is_refused_under_a_cap_on_memory_and_disk(tmp_path):
    import h5py

    block, blocks = b"1,2,3,4\n" * 10**6, files.MAX_BYTES // (8 * 10**6) + 1
    (tmp_path / "a.gz").write_bytes(gzip.compress(block) * blocks)
    with (
        zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("a.npy", "w") as member,
    ):
        for _ in range(blocks):
            member.write(block)
    (tmp_path / "a.npz").write_bytes((tmp_path / "a.zip").read_bytes())
    zeros = np.zeros((files.MAX_BYTES // 32 + 1, 4), order="F")
    scipy.io.savemat(tmp_path / "a.mat", {"spots": zeros}, do_compression=True)
    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:
        file.create_dataset("spots", zeros.shape, float, compression="gzip")
    paths = sorted(tmp_path.iterdir())
    said = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, *paths], capture_output=True, text=True
    )
    assert ["1 GB, the limit" in line for line in said.stdout.splitlines()] == [True] * 5, said
