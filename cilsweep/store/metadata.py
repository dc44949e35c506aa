"""A store's description: writing a new one, and reading back what a store holds."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cilsweep.model.errors import InputError
from cilsweep.store.chunks import CODEC, PRIVATE, Writer, chunk_name, is_whole
from cilsweep.store.schema import FORMAT_VERSION, VARIABLES, Coordinate, Geometry

GROUP = {"zarr_format": 2}


@dataclass(frozen=True)
class Description:
    """What a store says of itself."""

    geometry: Geometry
    definition: dict[str, Any]  # the sweep, from which every run can be rebuilt
    attrs: dict[str, Any]
    earlier: list[list[int]]  # the runs and the cells of a chunk before each growth

    @property
    def chunk_sizes(self) -> list[list[int]]:
        """`earlier`, and the present size."""
        return [*self.earlier, [math.prod(self.geometry.chunk), self.geometry.cells]]


def read_description(store: Path) -> Description:
    """Raises InputError unless `store` is one of ours, in a format that this version knows."""
    if not store.exists():
        raise InputError(f"there is no store at {store}; check the path")
    try:
        attrs = json.loads((store / ".zattrs").read_bytes())
        if attrs["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{store} is in format {attrs['format_version']}, which a later cilsweep wrote; "
                f"upgrade cilsweep"
            )
        private = json.loads((store / PRIVATE / ".zattrs").read_bytes())
        sizes = private["geometry"]
        shape, chunk = tuple(sizes["shape"]), tuple(sizes["chunk"])
        geometry = Geometry(shape, chunk, sizes["times"], sizes["cells"])
        return Description(geometry, private["definition"], attrs, private["earlier"])
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"cannot read {store}: permission denied") from None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{store} holds something that is not a cilsweep store, and is left as it is; "
            f"give another path"
        ) from None


def write_description(
    writer: Writer,
    description: Description,
    dims: tuple[str, ...],
    coordinates: Mapping[str, Coordinate],
) -> None:
    """Lay out an empty store, in which every run is pending. `dims` are the sweep dimensions."""
    geometry = description.geometry
    for name in (*coordinates, *VARIABLES):
        (writer.store / name).mkdir()
    others = [name for name, coordinate in coordinates.items() if coordinate.dims != (name,)]
    documents: dict[str, Any] = {
        ".zgroup": GROUP,
        ".zattrs": description.attrs | {"coordinates": " ".join(others)},
    }
    for name, coordinate in coordinates.items():
        values = coordinate.values
        documents[f"{name}/.zarray"] = _array(values.shape, values.shape, values.dtype.str, None)
        documents[f"{name}/.zattrs"] = {"_ARRAY_DIMENSIONS": coordinate.dims, **coordinate.attrs}
        frame = CODEC.encode(np.ascontiguousarray(values))
        writer.write(_only_chunk(name, values.ndim), frame, sync=False)
    for name, variable in VARIABLES.items():
        run = geometry.run_shape(name)
        # A fill value of 0 would make xarray read "pending" and "no failure" as missing.
        fill = "NaN" if math.isnan(variable.missing) else variable.missing or None
        documents[f"{name}/.zarray"] = _array(
            geometry.shape + run, geometry.chunk + run, variable.dtype, fill
        )
        all_dims = (*dims, "replicate", *variable.dims)
        documents[f"{name}/.zattrs"] = {"_ARRAY_DIMENSIONS": all_dims, **variable.attrs}
    # Labels that a power cut loses are written again from the definition, so need no waiting for.
    for name, document in documents.items():
        writer.write(name, _encode(document), sync=name == ".zattrs")
    writer.write(".zmetadata", _encode({"zarr_consolidated_format": 1, "metadata": documents}))
    # The definition can be large, so it is left out of what every reader loads.
    private = {
        "geometry": asdict(geometry),
        "earlier": description.earlier,
        "definition": description.definition,
    }
    writer.write(f"{PRIVATE}/.zgroup", _encode(GROUP))
    writer.write(f"{PRIVATE}/.zattrs", json.dumps(private).encode())
    # Without a fill value, the format leaves open what a missing chunk reads as.
    zeros = CODEC.encode(geometry.blank("status", geometry.chunk))
    for block in geometry.blocks():
        for name in ("failure", "status"):
            writer.write(chunk_name(name, block), zeros, sync=False)


def damaged_labels(store: Path) -> list[str]:
    """The metadata files and the coordinates' chunks that are missing or cut short."""
    try:
        documents = json.loads((store / ".zmetadata").read_bytes())["metadata"]
    except (FileNotFoundError, ValueError):
        return [".zmetadata"]
    damaged = []
    for name, document in documents.items():
        try:
            json.loads((store / name).read_bytes())
        except (FileNotFoundError, ValueError):
            damaged.append(name)
        array = name.removesuffix("/.zarray")
        if array != name and array not in VARIABLES:
            chunk = _only_chunk(array, len(document["shape"]))
            damaged += [] if is_whole(store / chunk) else [chunk]
    return damaged


def _only_chunk(name: str, ndim: int) -> str:
    return f"{name}/" + ".".join("0" * max(ndim, 1))


def write_attrs(writer: Writer, attrs: Mapping[str, Any]) -> None:
    """Replace the store's attributes, in the consolidated copy too."""
    consolidated = json.loads((writer.store / ".zmetadata").read_bytes())
    consolidated["metadata"][".zattrs"] = attrs
    writer.write(".zmetadata", _encode(consolidated))
    writer.write(".zattrs", _encode(attrs))


def _array(
    shape: tuple[int, ...], chunks: tuple[int, ...], dtype: str, fill: object
) -> dict[str, Any]:
    return GROUP | {
        "shape": shape,
        "chunks": chunks,
        "dtype": dtype,
        "fill_value": fill,
        "order": "C",
        "filters": None,
        "compressor": CODEC.get_config(),
        "dimension_separator": ".",
    }  # type: ignore[operator]


def _encode(document: object) -> bytes:
    return json.dumps(document, indent=1, allow_nan=False).encode()
