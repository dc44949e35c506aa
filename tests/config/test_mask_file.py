"""Masks as people save them."""

import io
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from cilsweep import InputError
from cilsweep.config.mask_file import read_mask
from cilsweep.model.spaces import WHITE

pytestmark = pytest.mark.usefixtures("workdir")
SHAPE = np.array([[1, 1, 1, 0], [1, 0, 0, 0], [0, 0, 0, 0]], np.uint8)  # as displayed


def shown(path, *labels):
    return read_mask(Path(path), *labels).levels[::-1] / WHITE


def palette(indices, colours):
    image = Image.fromarray(indices)
    image.putpalette(colours)
    return image


def rgba(colour, alpha):
    return Image.fromarray(np.dstack([*colour, alpha]).astype(np.uint8))


ON = np.full_like(SHAPE, 255)
IMAGES = {
    "1 bit": Image.fromarray(SHAPE > 0),
    "8 bits": Image.fromarray(SHAPE * 255),
    "8 bits, 0 and 1": Image.fromarray(SHAPE),
    "16 bits": Image.fromarray(SHAPE * np.uint16(65535)),
    "16 bits, 0 and 255": Image.fromarray(SHAPE * np.uint16(255)),
    "a palette that inverts": palette(1 - SHAPE, [255, 255, 255, 0, 0, 0]),
    "blue": Image.fromarray(np.dstack([0 * SHAPE, 0 * SHAPE, SHAPE])),
    "opaque": rgba([SHAPE * 255] * 3, ON),
    "white on nothing": rgba([ON] * 3, SHAPE * 255),
    "grey and alpha": Image.fromarray(np.dstack([ON, SHAPE * 255])),
}


@pytest.mark.parametrize("suffix", ["png", "TIF"])
@pytest.mark.parametrize("kind", IMAGES)
def test_every_kind_of_image_gives_the_same_mask(kind, suffix):
    IMAGES[kind].save(f"a.{suffix}")
    assert shown(f"a.{suffix}").tolist() == SHAPE.tolist()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("level", [np.uint8(255), np.uint8(1), np.uint16(4095), np.float32(255)])
@pytest.mark.parametrize("inverting", [False, True])
def test_a_tiff_from_fiji_is_read_as_it_is_displayed(inverting, level, order):
    photometric = "miniswhite" if inverting else "minisblack"
    options = {"description": "ImageJ=1.54f\n", "metadata": None, "byteorder": order}
    tifffile.imwrite("a.tif", SHAPE * level, photometric=photometric, **options)
    assert shown("a.tif").tolist() == (1 - SHAPE if inverting else SHAPE).tolist()


def test_grey_levels_count_by_their_type_and_colours_by_their_luminance():
    for levels, top in ((np.uint8([[0, 51, 102]]), 255), (np.uint16([[0, 300, 40_000]]), 65535)):
        Image.fromarray(levels).save("a.png")
        tifffile.imwrite("a.tif", levels, photometric="miniswhite")
        assert shown("a.png") == pytest.approx(levels / top)
        assert shown("a.tif") == pytest.approx(1 - levels / top)
    Image.fromarray(255 * np.eye(3, dtype=np.uint8)[None]).save("a.png")
    assert shown("a.png")[0] == pytest.approx([0.299, 0.587, 0.114], abs=1e-4)
    tifffile.imwrite("a.tif", np.float32([[0, 0.25, 0.5]]))
    assert shown("a.tif")[0] == pytest.approx([0, 0.25, 0.5], abs=1e-4)


# For each orientation, what is stored of a picture. TIFF 6.0 names the sides of row and column 0.
STORED = {
    1: lambda a: a,  # top, left
    2: lambda a: a[:, ::-1],  # top, right
    3: lambda a: a[::-1, ::-1],  # bottom, right
    4: lambda a: a[::-1],  # bottom, left
    5: lambda a: a.T,  # left, top
    6: lambda a: a[:, ::-1].T,  # right, top
    7: lambda a: a[::-1, ::-1].T,  # right, bottom
    8: lambda a: a[::-1].T,  # left, bottom
}
TIFFS = {
    "plain": {},
    "strips": {"rowsperstrip": 2},
    "tiles": {"tile": (16, 16)},
    "big-endian": {"byteorder": ">"},
    "compressed": {"compression": "zlib"},
    "compressed tiles": {"compression": "zlib", "tile": (16, 16)},
}


@pytest.mark.parametrize("form", ["png", *TIFFS])
@pytest.mark.parametrize("orientation", STORED)
def test_an_orientation_tag_is_followed(orientation, form):
    for rows, columns in ((19, 34), (20, 20)):
        picture = np.random.default_rng(0).random((rows, columns)) < 0.4
        stored = np.ascontiguousarray(STORED[orientation](picture))
        grey = stored * np.uint8(255)
        arrays = [stored, grey, stored * np.uint16(65535), np.dstack([grey] * 3)]
        for array in arrays if form == "png" else [*arrays, stored * np.float32(1)]:
            if form == "png":
                exif = Image.Exif()
                exif[274] = orientation
                Image.fromarray(array).save("a", "PNG", exif=exif)
            else:
                tags = [(274, "H", 1, orientation, True)]
                colours = "rgb" if array.ndim == 3 else "minisblack"
                tifffile.imwrite("a", array, photometric=colours, extratags=tags, **TIFFS[form])
            assert shown("a").tolist() == picture.tolist(), (array.dtype, array.shape)
            assert shown("a", "[0]").tolist() == (~picture).tolist(), (array.dtype, array.shape)


def saved(image, **options):
    image.save(file := io.BytesIO(), **options)
    return file.getvalue()


def tiff(array, **options):
    tifffile.imwrite(file := io.BytesIO(), array, **options)
    return file.getvalue()


def claiming(side):
    """A small PNG whose header claims this many pixels on a side."""
    png, header = (
        saved(IMAGES["8 bits"], format="PNG"),
        struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0),
    )
    return png[:16] + header + struct.pack(">I", zlib.crc32(b"IHDR" + header)) + png[33:]


NOISE = Image.fromarray(np.random.default_rng(0).integers(256, size=(50, 50), dtype=np.uint8))
REFUSED = {
    "all black": (saved(Image.new("L", (4, 4)), format="PNG"), "all black"),
    "black on nothing": (saved(rgba([0 * ON] * 3, SHAPE * 255), format="PNG"), "transparent"),
    "stack": (tiff(np.ones((2, 9, 9), np.uint8), imagej=True), "stack"),
    "stack in one page": (tiff(np.ones((2, 9, 9), np.uint8), imagej=True, truncate=True), "stack"),
    "text": (b"x,y\n1,2\n", "not a PNG or TIFF"),
    "empty": (b"", "not a PNG or TIFF"),
    "JPEG": (saved(NOISE, format="JPEG"), "not a PNG or TIFF"),
    "cut short": (saved(NOISE, format="PNG")[:900], "not a PNG or TIFF"),
    "large": (claiming(4097), "4,097 × 4,097"),
    "huge": (claiming(100_000), "limit is 16,777,216 pixels"),
    "floats": (tiff(np.float32([[0, 7, 200]])), "32-bit"),
    "not a number": (tiff(np.float32([[0, np.nan, 1]])), "32-bit"),
    "32-bit labels": (tiff(np.int32([[0, 1, 2]])), "32-bit"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_what_is_no_mask_is_refused(kind):
    Path("a.png").write_bytes(REFUSED[kind][0])
    with pytest.raises(InputError, match=f"space.path=a.png .*{REFUSED[kind][1]}"):
        read_mask(Path("a.png"))


@pytest.mark.long
def test_a_large_image_is_refused_before_it_is_unpacked():
    Image.new("1", (13_000, 13_000), 1).save("a.png")
    code = (
        "import resource, sys; from cilsweep.cli import main;"
        "resource.setrlimit(resource.RLIMIT_DATA, (500_000_000,) * 2); sys.exit(main())"
    )
    words = ["space=image", "space.path=a.png", "space.pixel_size=1"]
    done = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True)
    assert done.returncode == 2 and "13,000 × 13,000" in done.stderr
    assert list(Path().iterdir()) == [Path("a.png")]


@pytest.mark.parametrize("kind", ["i4", "f4", "i2", "u2", "u1"])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_big_endian_values_are_read_as_they_are_or_refused(kind, compression, tmp_path):
    labels = np.array([[0, 1], [2, 2]], kind)
    tifffile.imwrite(tmp_path / "a.tif", labels, byteorder=">", compression=compression)
    if compression and kind[0] != "u":
        with pytest.raises(InputError, match="without compression"):
            read_mask(tmp_path / "a.tif")
    else:
        assert (shown(tmp_path / "a.tif", "[2]") > 0).tolist() == (labels == 2).tolist()
