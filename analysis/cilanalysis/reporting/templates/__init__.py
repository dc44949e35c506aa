"""The Jinja2 templates of the report and of the paper's page, each of which is self-contained."""

import base64
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from cilanalysis.io.marked_files import MARK


def render(template: str, **values: Any) -> bytes:
    """Fill in a template of this folder. Every value is escaped as HTML."""
    environment = Environment(
        loader=PackageLoader("cilanalysis.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(mark=MARK, **values).encode(errors="replace")


def embedded(picture: bytes, kind: str = "png") -> str:
    """A picture as an address that holds the picture itself."""
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"
