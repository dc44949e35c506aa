"""What the docstrings of many public functions share, so that it is written once."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

_IMPORTS = {
    "np": "import numpy as np",
    "xr": "import xarray as xr",
    "cilsweep": "import cilsweep",
    "measures": "from cilanalysis import measures",
    "plots": "from cilanalysis import plots",
}


def complete(function: Callable[..., Any], arguments: Mapping[str, str], **sections: str) -> None:
    """Give a docstring the `arguments` and `sections` that it lacks, and its example's imports."""
    text, *rest = re.split(r"\n\n(Args|Returns|Raises|Examples):\n", inspect.getdoc(function) or "")
    found = {name: f"    {it}" for name, it in sections.items()}
    found |= zip(rest[::2], rest[1::2], strict=True)
    own = re.findall(r"(?m)^    (\**(\w+):.*(?:\n {8}.*)*)", found.get("Args", ""))
    described = {name: f"{name}: {it}" for name, it in arguments.items()} | {k: v for v, k in own}
    names = (name for name in inspect.signature(function).parameters if name in described)
    found["Args"] = "\n".join(f"    {described[name]}" for name in names).replace(
        " options:", " **options:"
    )
    if example := found.get("Examples"):
        used = [line for name, line in _IMPORTS.items() if re.search(rf"\b{name}\.", example)]
        found["Examples"] = "".join(f"    >>> {line}\n" for line in used) + example
    order = (name for name in ("Args", "Returns", "Raises", "Examples") if name in found)
    function.__doc__ = "\n\n".join([text, *(f"{name}:\n{found[name]}" for name in order)])
