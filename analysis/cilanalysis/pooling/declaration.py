"""Declaring a measure: what it means, where it shows, and its recipe for given data."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import xarray as xr

from cilanalysis.errors import DataError
from cilanalysis.pooling.ensemble import Ensemble, as_ensemble
from cilanalysis.pooling.evaluate import explained, pooled
from cilanalysis.pooling.recipe import Recipe
from cilanalysis.pooling.repeats import check_independent

Measure = Callable[..., Any]  # a Dataset to a DataArray or a Dataset
By = str | Iterable[str]
Place = Literal["table", "export", "report", "report by type", "sensitivity"]

_SHARED_ARGS = """Args:
    ds: A store, a selection of one, a single run or real tracks, in µm and min.
    by: What to keep apart instead of pooling it: "replicate", "cell" or "cell_type", or a list.
        A measure of a whole run takes only "replicate".
"""


@dataclass(frozen=True)
class Declaration:
    """What `measure` records of a function."""

    define: Callable[..., Recipe]
    meaning: str
    places: tuple[Place, ...]
    order: float
    in_report: Callable[[Ensemble], dict[str, Any] | None]


MEASURES: dict[str, Measure] = {}


def measure(
    *places: Place,
    order: float = math.inf,
    in_report: Callable[[Ensemble], dict[str, Any] | None] = lambda ensemble: {},
) -> Callable[[Callable[..., Recipe]], Measure]:
    """Declare a function from an Ensemble and options to a Recipe as a public measure.

    The measure takes `ds`, `by` and those options. The docstring's first paragraph, one sentence,
    is its meaning. `ds` and `by` are added to the docstring's arguments.

    Args:
        places: Where it shows. "table" is `summary` and the table that ends a sweep, and "export"
            is `per_run` and `cilsweep export --measures`; both take measures without axes of their
            own. "report by type" shows each cell type in the report, and "sensitivity" adds its
            Sobol indices to the report on a sampled sweep.
        order: Its position among the others. Without one it comes last, so that no column moves.
        in_report: The options with which the report computes it for these data, or None to leave
            it out of their report.
    """

    def declare(define: Callable[..., Recipe]) -> Measure:
        @functools.wraps(define)
        def function(ds: xr.Dataset, *, by: By = (), **options: Any) -> Any:
            ensemble, kept = as_ensemble(ds), kept_apart(by)
            recipe = recipe_of(function, ensemble, by=kept, **options)
            if recipe.is_test and ensemble.simulated and "replicate" not in kept:
                check_independent(ensemble)
            result = pooled(ensemble, [recipe], keep_replicates="replicate" in kept)[0]
            return explained(result)

        doc = inspect.getdoc(define) or ""
        meaning = " ".join(doc.partition("\n\n")[0].split())
        doc = doc if "Args:\n" in doc else doc.replace("Returns:", "Args:\n\nReturns:")
        function.__doc__ = doc.replace("Args:\n", _SHARED_ARGS)
        ds, by, _ = inspect.signature(function, follow_wrapped=False).parameters.values()
        _, *options = inspect.signature(define).parameters.values()
        vars(function)["__signature__"] = inspect.Signature([ds, by, *options])
        vars(function)["declaration"] = Declaration(define, meaning, places, order, in_report)
        MEASURES[define.__name__] = function
        return function

    return declare


def declaration(function: Measure) -> Declaration:
    return vars(function)["declaration"]


def kept_apart(by: By) -> set[str]:
    """The names in a measure's argument `by`."""
    kept = {by} if isinstance(by, str) else set(by or ())
    if not kept <= {"replicate", "cell", "cell_type"} or {"cell", "cell_type"} <= kept:
        raise DataError(f'by takes "replicate" and either "cell" or "cell_type", got {by!r}')
    return kept


def recipe_of(function: Measure, ensemble: Ensemble, /, by: By = (), **options: Any) -> Recipe:
    """A declared measure's recipe for these data. A DataError says why it does not suit them."""
    name, split = function.__name__, min(kept_apart(by) - {"replicate"}, default=None)
    recipe = declaration(function).define(ensemble, **options)
    if missing := [each for each in recipe.needs if each not in ensemble.ds.variables]:
        inferred = missing[0].startswith(("contacts", "first_contact"))
        raise DataError(
            f"{name} needs {missing[0]}, which these data do not hold; "
            + ("add it with measures.with_contacts" if inferred else "only simulated runs have it")
        )
    if recipe.scope == "run" and split:
        raise DataError(f'{name} has one value for a whole run; by takes only "replicate"')
    if split == "cell_type" and not ensemble.type_names:
        raise DataError('no cell has a type; name them in cell_type, or leave out by="cell_type"')
    mixed = (ensemble.lanes & ensemble.done).any(-1) & ~ensemble.lane
    if recipe.uses_lane and not recipe.cells and mixed.any() and "replicate" not in kept_apart(by):
        raise DataError(
            f"{name} cannot pool lanes with planes; join them along a new dimension, "
            f'or give by="replicate"'
        )
    return replace(recipe, split=split)


def if_several_cells(ensemble: Ensemble) -> dict[str, Any] | None:
    """For `in_report`: a measure that says nothing about a cell on its own."""
    return {} if ensemble.cells.max() > 1 else None


def if_in_plane(ensemble: Ensemble) -> dict[str, Any] | None:
    """For `in_report`: a measure that says little on a lane."""
    return None if ensemble.lane.all() else {}
