"""The table at the end of a sweep, at any width of the terminal."""

import re

import pytest

from cilsweep.cli.table import _print


def table(keys):
    """Four rows, in which no two values of a measure are the same."""
    rows = [
        [f"separated{row // 2}", *[f"0.{row}5"] * (keys - 1)]
        + [f"{row}{column}.852 [1.845, 1.859]" for column in range(5)]
        for row in range(4)
    ]
    headings = [f"heterotypic{key}" for key in range(keys)] + [f"m{n} (µm/min)" for n in range(5)]
    meanings = {f"m{n}": "A sentence that is longer than a line. " * 3 for n in range(5)}
    return {
        "headings": headings,
        "keys": keys,
        "rows": rows,
        "meanings": meanings,
        "caption": "",
        "notes": ["A note that is longer than a line. " * 4],
    }


@pytest.mark.parametrize("keys", [1, 3, 9])
@pytest.mark.parametrize("width", [40, 60, 80, 120, 300])
def test_every_line_fits_and_every_value_is_whole_and_in_its_row(monkeypatch, capsys, width, keys):
    monkeypatch.setenv("COLUMNS", str(width))
    given = table(keys)
    _print(given)
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= width
    printed, _, meanings = printed.rpartition("\n\n")
    prose = [*map(" ".join, given["meanings"].items()), "Note:", *given["notes"]]
    assert meanings.split() == " ".join(prose).split()
    assert max(map(len, meanings.splitlines())) <= 80
    columns, leads = {}, set()
    for part in printed.split("\n\n"):
        heading, _, *rows = (re.split(r"\s{2,}", line.strip()) for line in part.splitlines())
        columns |= dict(zip(heading, zip(*rows, strict=True), strict=True))
        leads.add(heading[0])
    assert len(leads) == 1
    assert [list(row) for row in zip(*map(columns.get, given["headings"]), strict=True)] == given[
        "rows"
    ]
    assert width < 300 or "\n\n" not in printed
