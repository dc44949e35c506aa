"""Reading the mask of `space=image`, as it is displayed."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, TiffImagePlugin

from cilsweep.config import mask_labels
from cilsweep.model.errors import InputError
from cilsweep.model.spaces import NO_LABELS, WHITE, Mask

MAX_PIXELS = 4096 * 4096
LUMINANCE = np.array([0.299, 0.587, 0.114], np.float32)  # of red, green and blue; ITU-R BT.601
PHOTOMETRIC, DESCRIPTION = 262, 270  # TIFF's tags. The first is 0 for an inverting lookup table.

# Fiji writes 16 bits with an inverting lookup table in big-endian order, for which Pillow has no
# entry. This one reads them as Pillow does the little-endian kind, without inverting.
TiffImagePlugin.OPEN_INFO.setdefault((b"MM", 0, (1,), 1, (16,), ()), ("I;16B", "I;16B"))


def read_mask(path: Path, labels: str = NO_LABELS, notes: list[str] | None = None) -> Mask:
    """The image's adhesiveness, by brightness or by `labels`. `notes` gains what may be a slip.

    Its size is checked before any pixel is read.
    """
    name = f"space.path={path}"
    if not path.is_file():
        raise InputError(f"{name} is not a file; check the path")
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            # Given a path, Pillow maps an uncompressed TIFF into memory with the width that it has
            # after turning, which scrambles it.
            path.open("rb") as file,
            Image.open(file, formats=("PNG", "TIFF")) as image,
        ):
            _check_shape(name, image)
            inverted = getattr(image, "tag_v2", {}).get(PHOTOMETRIC) == 0
            _check_byte_order(name, image)
            wide = image.mode == "I" and image.format == "TIFF"
            upright = ImageOps.exif_transpose(image)
            stored = mask_labels.stored_values(upright, inverted)
            if labels != NO_LABELS:
                shown, said = mask_labels.chosen(name, stored, labels)
            else:
                shown = _brightness(name, upright, inverted, 2**31 - 1 if wide else WHITE, stored)
                said = mask_labels.hint(name, stored, shown)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise _too_large(name, "is too large") from None
    except PermissionError:
        raise InputError(f"cannot read {name}: permission denied") from None
    except Exception:  # Pillow's decoders raise many kinds of error on a damaged file
        raise InputError(
            f"{name} is not a PNG or TIFF image that can be read; save the mask as an 8-bit PNG"
        ) from None
    levels = np.rint(shown * WHITE).astype(np.uint16)
    if not levels.any():
        raise InputError(
            f"{name} is all black or transparent, so nothing is adhesive; draw the pattern in white"
        )
    if notes is not None:
        notes += said
    return Mask.of(levels[::-1])


def _too_large(name: str, size: str) -> InputError:
    return InputError(
        f"{name} {size}, and the limit is {MAX_PIXELS:,} pixels; crop it, or scale it down and "
        f"raise space.pixel_size"
    )


def _check_shape(name: str, image: Image.Image) -> None:
    if image.width * image.height > MAX_PIXELS:
        raise _too_large(name, f"is {image.width:,} × {image.height:,}")
    # ImageJ lists only the first image of a very large stack, and counts them in its description.
    counted = re.search(r"^images=(\d+)", str(getattr(image, "tag_v2", {}).get(DESCRIPTION)), re.M)
    if getattr(image, "is_animated", False) or (counted and int(counted[1]) > 1):
        raise InputError(f"{name} is a stack of images; save one slice or channel as the mask")


def _check_byte_order(name: str, image: Image.Image) -> None:
    """Pillow swaps the bytes of these once too often."""
    is_big_endian = getattr(getattr(image, "tag_v2", None), "prefix", None) == b"MM"
    if is_big_endian and image.mode in ("I", "F") and image.info.get("compression") != "raw":
        raise InputError(
            f"{name} is a compressed big-endian TIFF of signed or 32-bit values, which cannot be "
            f"read reliably; save it without compression, or as a PNG"
        )


def _brightness(
    name: str, image: Image.Image, inverted: bool, largest: int, stored: NDArray[Any]
) -> NDArray[np.floating]:
    """From 0 to 1, with the top row first. What is transparent counts as black."""
    if image.mode[0] in "IF":
        level = np.asarray(image, np.float32) / (1 if image.mode == "F" else largest)
    else:
        pixels = np.asarray(image.convert("RGBA"))
        level = np.rint(pixels[..., :3] @ (1000 * LUMINANCE)) / 255_000
        level *= pixels[..., 3] / np.float32(255)
        level = 1 - level if inverted else level  # Pillow has inverted these already
    if (level == 0).any() and ((level == 0) | (level == level.max())).all():
        level = (level > 0).astype(np.float32)
    elif (image.mode == "F" or largest > WHITE) and not (
        image.mode == "F" and ((level >= 0) & (level <= 1)).all()
    ):
        raise InputError(
            f"{name} has 32-bit grey levels, which say nothing of what is fully adhesive; save it "
            f"with 8 or 16 bits, or as floats from 0 to 1{mask_labels.remedy(stored)}"
        )
    return 1 - level if inverted else np.maximum(level, 0)
