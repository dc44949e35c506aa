"""Names of tracks, movies and conditions, held as categories."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Indices = NDArray[np.int64]


def categories(cells: pa.ChunkedArray | Sequence[str]) -> pd.Categorical:
    """Labels in their natural order, in which 2 comes before 10 and 2.0 is 2."""
    whole = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells], pa.string())
    encoded = pc.dictionary_encode(whole, "encode").combine_chunks()
    labels = encoded.dictionary
    if pa.types.is_floating(labels.type):  # of which Arrow writes large ones with an exponent
        labels = pa.array([str(it) for it in labels.to_numpy(zero_copy_only=False)], pa.string())
        labels = pc.replace_substring(labels, "nan", "")
    labels = labels.cast(pa.string()).fill_null("")
    has_wide_digits = pc.match_substring_regex(labels, "[０-９]")  # from an East Asian keyboard
    labels = pc.if_else(has_wide_digits, pc.utf8_normalize(labels, "NFKC"), labels)
    labels = pc.replace_substring_regex(labels, r"^(-?\d+)[.,]0+$", r"\1")
    distinct = labels.unique()
    distinct = distinct.take(np.lexsort((pc.rank(distinct), pc.utf8_length(distinct))))
    codes = pc.index_in(labels, distinct).take(encoded.indices).to_numpy()
    return pd.Categorical.from_codes(codes, distinct.to_pylist())


def renamed(labels: pd.Categorical, rename: Callable[[Iterable[str]], list[str]]) -> pd.Categorical:
    """Labels under other names, of which several may be the same."""
    return categories(rename(labels.categories)).take(labels.codes)


def stacked(parts: Sequence[pd.Categorical]) -> pd.Categorical:
    """One after another."""
    starts = np.cumsum([0, *(len(part.categories) for part in parts)])
    codes = np.concatenate([part.codes + start for part, start in zip(parts, starts, strict=False)])
    return categories([name for part in parts for name in part.categories]).take(codes)


def joined(first: pd.Categorical, second: pd.Categorical) -> pd.Categorical:
    """Such as "A/1"; missing where the second is."""
    if not (size := len(second.categories)):
        return second
    codes, pairs = pd.factorize(first.codes.astype(np.int64) * size + second.codes.clip(0))
    names = [f"{first.categories[p // size]}/{second.categories[p % size]}" for p in pairs]
    return categories(names).take(np.where(second.codes < 0, -1, codes), allow_fill=True)


def numbered(numbers: Indices) -> pd.Categorical:
    """Labels that count from 1; missing for −1."""
    return pd.Categorical.from_codes(numbers, [str(n + 1) for n in range(numbers.max() + 1)])


def without_digits(names: Iterable[str], places: Sequence[int]) -> list[str]:
    """Names with "*" for their numbers at these places, counted from the end."""
    parts = (re.split(r"(\d+)", name) for name in names)
    hidden = {-2 * place for place in places}
    return [
        "".join("*" if at in hidden else p for at, p in enumerate(it, -len(it))) for it in parts
    ]


def plain_spelling(name: str) -> str:
    """What is left of a name without its case, its blanks and a final full stop."""
    return unicodedata.normalize("NFKC", name).casefold().replace(" ", "").rstrip(".")


def first_spellings(names: Iterable[str]) -> list[str]:
    """Each name as the first that has its plain spelling."""
    first: dict[str, str] = {}
    return [first.setdefault(plain_spelling(name), name) for name in names]


def count(number: int, noun: str) -> str:
    """Such as "1 spot" or "1,200 spots"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
