"""Putting the report together."""

import math
import os
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from cilanalysis.data import formatting
from cilanalysis.data.ensemble import Ensemble, as_ensemble
from cilanalysis.io import marked_files
from cilanalysis.io.paths import user_path
from cilanalysis.measures import with_contacts
from cilanalysis.measures.doublets import are_joined
from cilanalysis.measures.entries import Entry, entries, stored_entries
from cilanalysis.measures.frames import positive
from cilanalysis.measures.neighbours import usual_neighbours
from cilanalysis.measures.standard import those_that_suit
from cilanalysis.reporting import (
    beside,
    charts,
    facts,
    leading,
    measuring,
    methods,
    movies,
    sobol_section,
    templates,
)
from cilanalysis.reporting.frame import shown_in_frame
from cilanalysis.statistics.boundaries import sought_in

LARGEST = 9_500_000  # bytes
TOUCHED = 30  # the most cells that one is taken to touch; in a flat sheet it is 6


@dataclass(frozen=True)
class Asked:
    data: Ensemble  # without the model
    model: Ensemble | None
    named: list[Entry]
    patience: float | None
    notes: list[str]  # on the main measures
    matches: list[beside.Match]


def report(
    ds: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    contact_distance: float | None = None,
    measures: object = None,
    model: xr.Dataset | None = None,
    noise: float | None = None,
    patience: float | None = None,
) -> Path:
    """Write one HTML page of estimates, a movie, charts and methods, which opens offline.

    The page stays under 10 MB: of a large sweep it shows an even selection, and says which.

    Args:
        ds: A store, a selection of one, a single run or real tracks, in µm and min.
        path: The file to write. One that exists is replaced only if it is an earlier report.
        title: The page's heading; by default the file's name without its extension.
        contact_distance: The distance between the centres of two cells that touch, in µm. With it,
            real tracks get the measures of contacts and encounters; see `measures.with_contacts`.
        measures: The main measures, as for `summary`. By default they are the built-in ones that
            the store's sweep named, or else a few that suit the data. For joined pairs, `doublets`
            comes first.
        model: A store, or a selection of one, to show beside real tracks as `observe` sees it. Of
            a sweep, the point that comes closest is shown.
        noise: For the `model`, as for `observe`, in µm.
        patience: For the measures of encounters, as for `cilanalysis.encounters`, in min.

    Returns:
        The path of the page, which a notebook shows as the page itself.

    Raises:
        DataError: If `path` cannot be written, or holds another file, or `contact_distance` is not
            above 0.

    Examples:
        >>> import cilsweep
        >>> import cilanalysis
        >>> cilanalysis.report(cilsweep.simulate(duration=60), "run.html").name
        'run.html'
    """
    path = user_path(path)
    marked_files.check_writable(path)
    patience = None if patience is None else positive("patience", patience, "minutes")
    ds, cautions = _with_plausible_contacts(ds, contact_distance)
    left_out: list[str] = []
    both, matches = (ds, []) if model is None else beside.with_model(ds, model, noise, left_out)
    ensemble = as_ensemble(both)
    named, others = (
        (entries(measures), [])
        if measures is not None
        else stored_entries(ds.attrs.get("measures"), ds)
    )
    for entry in named * (measures is not None and ensemble.done.any().item()):
        entry.recipe(ensemble)  # which says why it does not suit
    if measures is None and ensemble.done.any() and are_joined(as_ensemble(ds)):
        own = [it for it in entries(["doublets", "doublet_msd"]) if it not in named]
        named = [*own, *(named or entries("speed"))]
    notes = [
        f"The sweep also named {formatting.text(it, 200)}. A store makes no code run, so to see it "
        f"give it to the report, as measures=[…]."
        for it in others[:10]
    ]
    data, room = as_ensemble(ds), 1.0  # the share of its usual size that each section may take
    heading = formatting.text(facts.heading(data, title or path.stem), 200)
    simulated = None if model is None else as_ensemble(model)
    asked = Asked(data, simulated, named, patience, notes, matches)
    about = facts.about(data) | {"title": heading, "cautions": cautions}
    while len(page := _page(ensemble, room, [*left_out], asked, about)) > LARGEST and room > 1e-3:
        room /= 4
    marked_files.write(path, page)
    return shown_in_frame(path)


def _with_plausible_contacts(
    ds: xr.Dataset, distance: float | None
) -> tuple[xr.Dataset, list[str]]:
    """The tracks with their contacts; or without, and a caution, if no cell touches so many."""
    reach = ds.attrs.get("contact_distance") if distance is None else positive("distance", distance)
    ensemble = as_ensemble(ds)
    if (
        not reach
        or ensemble.design.simulated
        or (near := usual_neighbours(ensemble, reach)) <= TOUCHED
    ):
        return ds if distance is None else with_contacts(ds, distance), []
    caution = (
        f"A typical cell has {near:,.0f} others within the contact distance of {reach:g} µm, which "
        f"is more than it can touch, so contacts are left out. Give the distance between the "
        f"centres of two touching cells, in µm."
    )
    warnings.warn(caution, stacklevel=3)
    ds = ds.drop_vars([it for it in ds.data_vars if str(it).startswith(("contacts", "first_cont"))])
    attrs = {key: it for key, it in ds.attrs.items() if key != "contact_distance"}
    return ds.drop_attrs(deep=False).assign_attrs(attrs), [caution]


def _page(
    ensemble: Ensemble, room: float, left_out: list[str], asked: Asked, about: dict[str, Any]
) -> bytes:
    measured = _measured(ensemble, room, left_out, asked) if ensemble.done.any() else {"data": None}
    return templates.render("report.html", left_out=left_out, **measured, **about)


def _measured(ensemble: Ensemble, room: float, left_out: list[str], asked: Asked) -> dict[str, Any]:
    sought, named = sought_in(ensemble.ds), asked.named
    if sought and not any(str(it) in (str(sought[0]), sought[0].whole) for it in named):
        named = [sought[0], *named]
    (part, panels), curves = measuring.measured(ensemble, room, left_out, named, asked.patience)
    crossing = measuring.crossing(part, sought)
    ranked = leading.with_findings(part, panels)
    main, headlines = [it for it in ranked if it.is_main], leading.headlines(ranked)
    has_axis = math.prod(part.shape) > 1
    has_contacts = ensemble.design.simulated or "contacts" in ensemble.ds.variables
    has_response = any(it.result.name == "response" for it in panels)
    tabulated = [*panels, *curves[1]]
    estimates = None if asked.matches else leading.estimates(part, main)
    return {
        "matches": [(it, beside.ratios(it, ensemble, tabulated)) for it in asked.matches],
        "data": {
            "colours": formatting.COLOURS,
            "scalars": charts.packed(part, ranked, is_tabled=bool(estimates or asked.matches)),
            "curves": charts.packed(*curves),
            "responses": charts.responses(curves[0]) if has_response else [],
            "runs": movies.sample_runs(ensemble, room, left_out),
            "boundary": charts.boundary(part, crossing) if crossing else None,
        },
        "has_axis": has_axis,
        "boundary": facts.boundary(crossing[1]) if crossing else None,
        "main": main,
        "estimates": estimates,
        "main_notes": asked.notes + those_that_suit(named, part)[1],
        "not_compared": [it.result.long_name for it in ranked if not it.is_comparable],
        "tests": sum(len(it.findings) for it in ranked if not it.is_main),
        "headlines": [it for it in headlines if not it.panel.is_main],
        "with_main": [
            *dict.fromkeys(
                one.result.long_name for it in headlines if it.panel.is_main for one in it.alike
            )
        ],
        "groups": Counter(panel.group for panel in ranked if has_axis),
        "caveat": facts.caveat(part),
        "lacks_contacts": not has_contacts and ensemble.cells.max() > 1,
        "lacks_encounters": "contact_distance" in ensemble.ds.attrs
        and not any(it.shown.recipe.counted == "encounters" for it in panels),
        "table": facts.measures_by_point(part, panels),
        "methods": methods.of_intervals(part, panels),
        "paragraph": methods.paragraph(asked.data, asked.model, ranked, left_out),
        "sensitivities": sobol_section.figures(part, room, left_out, named),
    }
