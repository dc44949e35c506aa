"""Label images, whose values name regions and say nothing of how adhesive they are."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from cilsweep.config.shell import join
from cilsweep.model.errors import InputError
from cilsweep.model.spaces import NONZERO, WHITE

FEW = 16  # values; more are taken for labels only if they count up from 0 or 1, or all are DIM
DIM = 0.05  # of white


def stored_values(image: Image.Image, inverted: bool) -> NDArray[Any]:
    """Each pixel's grey level or palette index as the file has it, or its colour as 0xRRGGBB."""
    if image.mode in ("1", "L"):
        values = np.asarray(image).astype(np.uint8)
        return (1 if image.mode == "1" else 255) - values if inverted else values  # as Pillow did
    if image.mode == "P" or image.mode[0] in "IF":
        return np.asarray(image)
    red, green, blue, alpha = np.moveaxis(np.asarray(image.convert("RGBA")), -1, 0)
    if (red == green).all() and (green == blue).all():
        return np.where(alpha, red, 0)
    return np.where(alpha, (red.astype(np.int32) * 256 + green) * 256 + blue, 0)


def chosen(name: str, stored: NDArray[Any], labels: str) -> tuple[NDArray[np.floating], list[str]]:
    """1 where a pixel has one of the labels and 0 elsewhere, and notes for the user."""
    if labels == NONZERO:
        return (np.nan_to_num(stored) != 0).astype(np.float32), []
    present, asked = set(np.unique(stored).tolist()), json.loads(labels)
    found = [label for label in asked if label in present]
    absent = ", ".join([str(label) for label in asked if label not in present][:FEW])
    lacks = f"{name} has no pixel with the label {absent}"
    if not found:
        raise InputError(f"{lacks}; choose space.labels among its values, {_listed(stored)}")
    return np.isin(stored, found).astype(np.float32), [lacks] * bool(absent)


def hint(name: str, stored: NDArray[Any], shown: NDArray[np.floating]) -> list[str]:
    """A note, if an image that was read by its brightness may be meant as labels."""
    values = np.unique(stored)
    if len(values) < 2 or not _are_whole(values):
        return []
    if ((shown == 0) | (shown == 1)).all() and len(values) == 2:
        return []
    if len(values) > FEW:
        numbered = values[0] <= 1 and values[-1] < 1.1 * len(values)
        suspect = (numbered and values[-1] != 255) or shown.max() < DIM
    else:  # but for clear steps of grey from black to white
        spans = values[0] == shown.min() == 0 and shown.max() == 1
        suspect = not spans or values[1] < FEW or values[-1] > WHITE
    if not suspect:
        return []
    return [
        f"{name} has the values {_listed(stored)}, which are read by their brightness, as "
        f"adhesiveness from {shown.min():.2g} to {shown.max():.2g}{remedy(stored)}"
    ]


def remedy(stored: NDArray[Any]) -> str:
    """The end of a message, which proposes all labels but the background's."""
    values = np.unique(stored)
    if len(values) < 2 or not _are_whole(values):
        return ""
    rim, counts = np.unique([*stored[[0, -1]].flat, *stored[:, [0, -1]].flat], return_counts=True)
    background = 0 if values[0] == 0 else rim[counts.argmax()]
    labels = f"[{','.join(str(int(it)) for it in values[values != background])}]"
    word = join([f"space.labels={NONZERO if len(values) > FEW and not background else labels}"])
    return f"; if they are labels, name the adhesive ones, as in {word}"


def _are_whole(values: NDArray[Any]) -> bool:
    return bool((np.isfinite(values) & (values >= 0) & (values == np.floor(values))).all())


def _listed(stored: NDArray[Any]) -> str:
    values, counts = np.unique(stored, return_counts=True)
    if len(values) > FEW:
        return f"{values[0]:.10g} to {values[-1]:.10g}"
    shares = zip(values, 100 * counts / stored.size, strict=True)
    return ", ".join(f"{value:.10g} ({share:.3g}%)" for value, share in shares)
