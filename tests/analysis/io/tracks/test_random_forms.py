"""Tracks that are written in a random form read back right or are refused, and always right under
the description that the writer gives."""

import csv
import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cilanalysis import DataError, describe_tracks, read_tracks

HEADINGS = [
    ("track", "frame", "time", "x", "y", "well"),
    ("Track ID", "Frame No", "Elapsed Time", "Position X", "Position Y", "Condition"),
    ("Object No", "Slice", "T", "Nucleus X", "Nucleus Y", "Schale"),
    ("Nr", "Bild", "Zeit", "Rechts", "Hoch", "Versuch"),
    None,
]
ROLES = ("track", "frame", "time", "x", "y", "movie")
PIXEL, INTERVAL, FRAMES = 0.5, 5, 12


def truth(rng, movies):
    """Positions over (movie, cell, frame), with late starts, early ends and a gap."""
    shape = (movies, rng.integers(2, 5), FRAMES)
    z = rng.uniform(100, 1500, (*shape[:2], 2)) @ [1, 1j]
    z = (z[..., None] + (rng.normal(0, 2, (*shape, 2)) @ [1, 1j]).cumsum(-1)).round(2)
    for path in z[:, 1:].reshape(-1, 1, FRAMES) if movies == 1 else z[:, 1:, :].swapaxes(0, 1):
        path[:, : rng.integers(3)] = path[:, FRAMES - rng.integers(3) :] = path[:, 6] = np.nan
    return z


class Writer:
    """Draws a form, lays the tracks out in it, and keeps the description of what it did."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.layout = self.pick("long", "by frame", "shuffled", "merged", "blocks", "sides")
        has_movies = self.layout in ("long", "by frame", "shuffled") and self.pick(True, False)
        self.z = truth(self.rng, 1 + has_movies)
        self.names = dict(zip(ROLES, self.pick(*HEADINGS) or [""] * 6, strict=True))
        self.clock = self.pick("frame", "s", "h:m:s")
        self.unit, self.scale = self.pick(("pixel", PIXEL), ("µm", 1), ("nm", 1e-3))
        self.lost = self.pick("left out", "NaN", "zero")
        self.options = {"frame_interval": INTERVAL} if self.clock == "frame" else {}
        self.options |= {"pixel_size": PIXEL} if self.unit == "pixel" else {}
        self.form = self.options | {"length_unit": self.unit, "time_unit": self.clock.split(":")[0]}
        self.form |= {"no_position": [0] * (self.lost == "zero"), "no_track": [], "fill_down": []}

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def heading(self, role, suffix=""):
        unit = {"x": self.unit, "y": self.unit, "time": self.clock}.get(role)
        return self.names.get(role, role) + suffix + (f" ({unit})" if unit else "")

    def spot(self, movie, cell, frame):
        z = self.z[movie, cell, frame] / self.scale
        z = (
            0j
            if np.isnan(z) and self.lost == "zero"
            else complex(np.nan, np.nan)
            if np.isnan(z)
            else z
        )
        time = f"9:{INTERVAL * frame:02}:30" if self.clock == "h:m:s" else 60 * INTERVAL * frame
        position = {"x": round(float(z.real), 4), "y": round(float(z.imag), 4)}
        others = {"movie": "AB"[movie], "area": round(float(self.rng.uniform(90, 400)), 2)}
        return {"track": cell + 1, "frame": frame + 1, "time": time, **position, **others}

    def table(self):
        """The headings and the rows."""
        clock = "frame" if self.clock == "frame" else "time"
        if self.layout == "sides":
            cells = range(self.z.shape[1])
            self.form["columns"] = {clock: 1, "track": "<side>", "movie": []}
            self.form["columns"] |= {a: [2 + n + 2 * c for c in cells] for n, a in enumerate("xy")}
            headings = [
                self.heading(clock),
                *(self.heading(a, f" {c + 1}") for c in cells for a in "xy"),
            ]
            return headings, [
                [self.spot(0, 0, f)[clock], *(self.spot(0, c, f)[a] for c in cells for a in "xy")]
                for f in range(FRAMES)
            ]
        roles = [
            clock,
            "x",
            "y",
            *["track"] * (self.layout != "blocks"),
            *["movie"] * (len(self.z) > 1),
        ]
        roles = self.rng.permutation(roles + ["area"] * self.pick(0, 1)).tolist()
        places = {role: roles.index(role) + 1 for role in roles if role != "area"}
        self.form["columns"] = {"track": "<block>", "movie": [], **places}
        spots = [
            it
            for it in np.ndindex(self.z.shape)
            if self.lost != "left out" or self.z[it] == self.z[it]
        ]
        if self.layout == "by frame":
            spots.sort(key=lambda it: it[2])
        if self.layout == "shuffled":
            self.rng.shuffle(spots)
        rows = []
        for before, now in zip([None, *spots], spots, strict=False):
            spot, is_new = self.spot(*now), before is None or before[1] != now[1]
            rows += [[None] * len(roles)] * (self.layout == "blocks" and is_new and bool(before))
            if self.layout == "merged" and not is_new:
                spot["track"], self.form["fill_down"] = None, [places["track"]]
            rows.append([spot[role] for role in roles])
        return [*map(self.heading, roles)], rows

    def write(self, path):
        """The file or DataFrame."""
        headings, rows = self.table()
        has_headings = bool(self.names["x"])
        container = self.pick("text", "text", "text", "gzip", "xlsx", "parquet", "DataFrame")
        if container in ("parquet", "DataFrame") and has_headings:
            frame = pd.DataFrame(rows, columns=headings)
            frame.to_parquet(path)
            return frame if container == "DataFrame" else path
        above = self.pick([], [["Results"], []], [["Date", "2024-03-01"], ["Cells", "HeLa"]])
        above = above + [headings] * has_headings
        self.form |= {"header_row": len(above) * has_headings, "first_row": len(above) + 1}
        if self.pick(False, False, False, True):
            rows, self.form["ends_at"] = [*rows, ["Total", *[777] * (len(headings) - 1)]], "Total"
        if container == "xlsx":
            book = openpyxl.Workbook()
            for row in above + rows:
                book.active.append([cell if cell == cell else None for cell in row])
            book.save(path)
            return path
        separator, mark, encoding = (
            self.pick(*",;\t|~"),
            self.pick(*".,"),
            self.pick("utf-8", "utf-16", "cp1252"),
        )
        self.form |= {"separator": separator, "decimal": mark, "encoding": encoding}
        text = io.StringIO()
        csv.writer(text, delimiter=separator, lineterminator=self.pick("\n", "\r\n")).writerows(
            [str(it).replace(".", mark) if isinstance(it, float) else it for it in row]
            for row in above + rows
        )
        data = text.getvalue().encode(encoding)
        path.write_bytes(gzip.compress(data) if container == "gzip" else data)
        return path


def check(tracks, z):
    np.testing.assert_allclose(tracks["time"], INTERVAL * np.arange(FRAMES))
    found = (tracks["x"] + 1j * tracks["y"]).transpose("replicate", "cell", "time")
    np.testing.assert_allclose(found, z, atol=1e-6)


def trial(seed, path):
    """Whether the form was read without its description."""
    writer = Writer(seed)
    table = writer.write(path)
    check(read_tracks([table], description=writer.form), writer.z)
    try:
        check(read_tracks([table], **writer.options), writer.z)
    except DataError:
        return False
    check(read_tracks([table], description=describe_tracks(table, **writer.options)), writer.z)
    return True


@pytest.mark.long
@pytest.mark.filterwarnings("error", "ignore::cilanalysis.tracks.TrackNote")
@settings(max_examples=120, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**32))
def test_right_or_refused_and_right_when_described(tmp_path_factory, seed):
    trial(seed, tmp_path_factory.getbasetemp() / "form")


@pytest.mark.filterwarnings("ignore::cilanalysis.tracks.TrackNote")
@pytest.mark.parametrize("forms", [20, pytest.param(3000, marks=pytest.mark.slow)])
def test_many_forms_need_no_description(tmp_path, forms):
    read = sum(trial(seed, tmp_path / "form") for seed in range(forms))
    print(f"{read} of {forms} forms were read without a description")
    assert read >= forms / 4
