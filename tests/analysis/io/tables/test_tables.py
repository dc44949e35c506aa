"""A table reads the same however it was saved, or the message names what is ambiguous."""

import csv
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cilanalysis.data.errors import DataError
from cilanalysis.io.tables import files, read_table
from cilanalysis.io.tables import rows as row_readers
from cilanalysis.io.tables.units import split_heading


def role_of(heading):
    return name if (name := split_heading(heading)[0]) in ("x", "y") else None


def choose(header):
    return {role: column for column, role in enumerate(header.roles) if role}


def read(path, **options):
    table = read_table(path, role_of, choose, **options)
    values = {axis: table.numbers(axis, table.mark("xy")) for axis in "xy"}
    return np.column_stack([values["x"], values["y"]]).tolist(), table.unit("x", "unit")


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    rows=st.lists(st.tuples(*[st.integers(-(10**8), 10**8)] * 2), min_size=1, max_size=5),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", " "), (".", "'")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], [["Results"], []], [["Date", "2020-01-02"], ["Frames", "12"]]]),
)
def test_any_way_of_saving_gives_the_same_numbers(
    tmp_path_factory, rows, separator, marks, encoding, ending, title
):
    spelling = str.maketrans(dict(zip(".,", marks, strict=True)))
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=separator, lineterminator=ending)
    writer.writerows([*title, ["note", "X (µm)", " y "]])
    writer.writerows(["a b", *(f"{v / 100:,.2f}".translate(spelling) for v in r)] for r in rows)
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    assert read(path) == ([[x / 100, y / 100] for x, y in rows], "µm")


@pytest.mark.parametrize(
    "text",
    [
        "# x y\n1.5 2\n  30   -4\n",
        "sep=;\nx;y;\n1,5;2;\n;;\n30;−4;\n",
        "```csv\nx,y\n1.5,2\n\n# a remark\n3e1,-4.\n```\n",
        "x,y,note\n-,-,-\n1.5,2\n30,-4,last",
        'x,y,note\n1.5,2,"two\nlines"\n30,-4,\n',
    ],
)
def test_rows_around_the_data_are_skipped(saved, text):
    assert read(saved(text))[0] == [[1.5, 2], [30, -4]]


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("x [micron]", ("x", "µm")),
        ("X_um", ("x", "µm")),
        ("Position X in nm", ("positionx", "nm")),
        ("t/s", ("t", "s")),
        ("time (ms)", ("time", "ms")),
        ("x (Âµm)", ("x", "µm")),
        ("x (furlong)", ("x", "furlong")),
        ("Track n°", ("trackn", "")),
        ("Spot frame", ("spotframe", "")),
    ],
)
def test_units_in_headings(heading, expected):
    assert split_heading(heading) == expected


@pytest.mark.parametrize("encoding", ["cp932", "gbk"])
def test_an_east_asian_micro_sign(saved, encoding):
    assert read(saved("x (μm),y\n1,2\n", encoding)) == ([[1, 2]], "µm")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x;y\n475,464;12,500\n", [[475.464, 12.5]]),
        ("x\ty\n1.250\t12.500\n", [[1.25, 12.5]]),
        ("x,y\n25,60.125\n30,7\n", [[25, 60.125], [30, 7]]),
        ("x;y;v\n916;1.088;0,5\n", [[916, 1088]]),
        ('x,y\n"1,088",2.5\n', [[1088, 2.5]]),
    ],
)
def test_three_digits_after_a_mark_are_settled_by_the_rest(saved, text, expected):
    assert read(saved(text))[0] == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x;y\n916;1.088\n920;980\n", "row 2, column 'y': '1.088' may have a decimal mark or a"),
        ('x,y\n"1,088","1,104"\n', "thousands separator"),
        ("x;y\n1,5;2,5\n3.5;4,5\n", "row 3, column 'x': '3.5' does not go with the decimal mark"),
        ("x,y\n1,5,2,5\n", "row 2 has 4 cells for 2 columns"),
        ("n x y\n1 2 3\n2 4\n", "row 3 has 2 cells for 3 columns"),
        ("x,y\n1,2\nabout 3,4\n", "row 3, column 'x': 'about 3' is not a finite number"),
        ("x,y\n1,1e999\n", "'1e999' is not a finite number"),
        ("x,y,v\n1,200,3\n2,20", "ends in the middle of row 3"),
        ('x,y,note\n1,2,"open\n3,4,\n5,6,\n', "row 2 has a quote"),
        ('x,y,note,v\n1,2,"open,1\n3,4,,1\n', "row 2 has a quote"),
        ('x,y,note\n1,2,5" dish\n3,4,"a\n5,6,\n7,8,b"\n', "row 3 has a quote"),
        ("x,y\n", "no rows of data"),
        ("", "is empty"),
        ("\x89PNG\0\0\0\rIHDR some bytes", "neither text nor an xlsx"),
        ("PK\x03\x04 cut short", "cannot be read as an xlsx workbook"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(DataError, match=message):
        read(saved(text))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_from_the_sheet_with_the_table(tmp_path):
    table = [["Title"], [], [None, "x", "y"], [None, 25, 60.125], [None, "7", 1e-7, "remark"]]
    path = workbook(tmp_path / "a.xlsx", Notes=[["x marks"], [1, 2]], Cells=table)
    assert read(path)[0] == [[25, 60.125], [7, 1e-7]]
    with pytest.raises(DataError, match=r"several sheets \('A', 'B'\)"):
        read(workbook(path, A=table, B=table))
    with pytest.raises(DataError, match="decimal mark"):
        read(workbook(path, A=[["x", "y"], ["1,5", "2,5"], [1.125, 3]]))


def test_limits(saved, tmp_path, monkeypatch):
    path = saved("x,y\n1,2\n3,4\n5,6\n")
    with pytest.raises(DataError, match="more than 2 rows"):
        read(path, limit=2)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", "0" * 2000)
    monkeypatch.setattr(row_readers, "MAX_WORKBOOK_BYTES", 1000)
    with pytest.raises(DataError, match="limit for a workbook"):
        read(tmp_path / "a.xlsx")
    with path.open("ab") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(DataError, match="the limit is 1 GB"):
        read(path)
    path.unlink()
