"""A plan as a store keeps it, and the default name of that store.

A key at its `in_older_stores` value is left out, and is put back on reading. So a new key changes
neither the meaning of an older store nor the name of any.
"""

import hashlib
import json
import re
from collections.abc import Collection, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from cilsweep.model.layouts import LAYOUTS
from cilsweep.model.parameters import Parameter
from cilsweep.plan import keys
from cilsweep.plan.points import Interval, Plan

FIELDS = [field.name for field in fields(Plan)]


def to_definition(plan: Plan) -> dict[str, Any]:
    implied = _implied(keys.KNOWN, ())

    def stated(settings: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in settings.items() if value != implied.get(key)}

    return vars(plan) | {
        "constants": stated(plan.constants),
        "layouts": {name: stated(own) for name, own in plan.layouts.items()},
        "intervals": {key: vars(interval) for key, interval in plan.intervals.items()},
    }


def from_definition(saved: Mapping[str, Any]) -> Plan:
    """The plan. Its runs can be made only if `unknown_settings` finds nothing."""
    swept = {*saved["axes"], *saved["cases"]}
    restored = {
        "constants": _implied(keys.MODEL | keys.GROUPS, swept) | saved["constants"],
        "layouts": {
            name: _implied(kind.declared() if kind else {}, swept) | own
            for name, own in saved["layouts"].items()
            for kind in [LAYOUTS.get(own["layout.kind"])]
        },
        "intervals": {key: Interval(**interval) for key, interval in saved["intervals"].items()},
        "tables": {path: tuple(map(tuple, rows)) for path, rows in saved["tables"].items()},
    }
    return Plan(**{name: restored.get(name, saved[name]) for name in FIELDS})


def unknown_settings(saved: Mapping[str, Any]) -> list[str]:
    """What a later cilsweep has put into a definition, and this one would ignore."""
    layouts = saved["layouts"].values()
    named = set().union(saved["constants"], saved["axes"], saved["cases"], *layouts)
    plain = {keys.split_type_key(key)[1] if key.startswith(keys.TYPES) else key for key in named}
    kinds = {f"layout={own['layout.kind']}" for own in layouts if own["layout.kind"] not in LAYOUTS}
    return sorted(kinds | (saved.keys() - FIELDS) | (plain - {"layout.kind", *keys.KNOWN}))


def _implied(declared: Mapping[str, Parameter], swept: Collection[str]) -> dict[str, Any]:
    values = {key: it.in_older_stores for key, it in declared.items() if key not in swept}
    return {key: value for key, value in values.items() if value is not None}


def default_store(plan: Plan) -> Path:
    """results/<axes>-<hash>.zarr. More replicates or samples keep the path, so they grow it."""
    cases = (
        [] if plan.intervals else list(zip(*map(plan.cases.get, sorted(plan.cases)), strict=True))
    )
    definition = to_definition(plan)
    identity = definition | {
        "replicates": None,
        "case_seeds": None,
        "axes": {key: sorted(values) for key, values in plan.axes.items()},
        "cases": [sorted(plan.cases), sorted(cases)],
        # A file counts by its contents, however its path is spelled.
        "tables": sorted(plan.tables.values()),
        "layouts": {
            name: own | {"layout.path": plan.tables.get(str(own.get("layout.path")))}
            for name, own in definition["layouts"].items()
        },
    }
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:10]
    words = "-".join(sorted(plan.swept)) or str(plan.constants["layout"])
    label = re.sub(r"[^A-Za-z0-9_.-]", "_", words)[:80]
    return Path("results") / f"{label}-{digest}.zarr"
