"""Writing the figures, the table of claims and the page that holds them."""

import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import matplotlib.style

from cilanalysis.data.errors import DataError
from cilanalysis.io import marked_files
from cilanalysis.io.atomic import together
from cilanalysis.io.stores import unfinished
from cilanalysis.paper import lane_figures, plane_figures
from cilanalysis.paper.claims import judge
from cilanalysis.paper.experiments import Experiments
from cilanalysis.paper.verdicts import Claim, tally
from cilanalysis.reporting import templates

PAGE, TABLE = "index.html", "claims.md"
FIGURES = {  # with the paper's numbers for them; its Figures 1 to 3 and 8 are diagrams
    lane_figures.lane_distances: 4,
    lane_figures.lane_displacements: 5,
    lane_figures.lane_velocities: 6,
    lane_figures.gradient: 7,
    plane_figures.initial_positions: 9,
    plane_figures.homogeneous: 10,
    plane_figures.mixed: 11,
    plane_figures.separated: 12,
}
FORMATS = {"png": "Software", "pdf": "Creator"}  # and where each keeps its maker's name
STYLE = {"font.size": 9, "savefig.dpi": 170, "pdf.fonttype": 42}  # journals ask for TrueType


def check_folder(folder: Path) -> None:
    """Refuse a folder in which writing would fail, or would replace something that is not ours."""
    if folder.is_file():
        raise DataError(f"{folder} is a file; name a folder for the figures")
    figures = [f"figures/{draw.__name__}.{kind}" for draw in FIGURES for kind in FORMATS]
    for name in (PAGE, TABLE, *figures):
        marked_files.check_writable(folder / name)


@together()
def write(
    data: Experiments, folder: Path, command: str, overrides: Sequence[str] = ()
) -> list[Claim]:
    """Write the page, the table as Markdown and the figures into `folder`; return the claims.

    `overrides` are the `key=value` settings in which the data differ from the defaults.
    """
    check_folder(folder)
    sections, figures = judge(data), []
    if overrides:  # only the defaults were calibrated
        for section in sections.values():
            section[:] = [replace(claim, calibrated=False) for claim in section]
    claims = [claim for section in sections.values() for claim in section]
    for draw, number in FIGURES.items():
        name, saved = draw.__name__, {kind: io.BytesIO() for kind in FORMATS}
        with matplotlib.style.context(["default", STYLE]):
            figure = draw(data)
            for kind, file in saved.items():
                figure.savefig(file, format=kind, metadata={FORMATS[kind]: marked_files.MARK})
                marked_files.write(folder / "figures" / f"{name}.{kind}", file.getvalue())
                figure.set_layout_engine("none")  # laid out once is enough
        figures.append((name, number, templates.embedded(saved["png"].getvalue()), draw.__doc__))
    values = {
        "title": "The paper's results, simulated again",
        "sections": sections,
        "figures": figures,
        "command": command,
        "overrides": " ".join(overrides),
        "tally": tally(claims),
        "sizes": (
            f"{data.lane.sizes['replicate']:,} pairs at each point on a lane, "
            f"{data.lane_gradient.sizes['replicate']:,} in a gradient, "
            f"and {data.homogeneous.sizes['replicate']:,} runs of 36 cells"
        ),
        "engine": data.lane.attrs.get("engine_version", "unknown"),
        "unfinished": {name: note for name, ds in vars(data).items() if (note := unfinished(ds))},
    }
    marked_files.write(folder / TABLE, templates.render("claims.md", **values))
    marked_files.write(folder / PAGE, templates.render("paper.html", **values))
    return claims
