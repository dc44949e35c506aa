"""The text of --help, made from the keys' descriptions and the configs. It does not need Hydra."""

import re
import textwrap
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from cilsweep.cli import VERBS
from cilsweep.config import CONF
from cilsweep.model import parameters
from cilsweep.model.laws import LAWS
from cilsweep.model.parameters import Parameter
from cilsweep.plan import keys

GROUPS = {
    "The paper's model, whose parameters can all be swept": parameters.PAPER
    | {"tolerance": parameters.TOLERANCE},
    "Forces and signals between cells": parameters.COUPLING,
    "Cues from outside": parameters.CUES,
    "Polarity, and a warm-up": parameters.MEMORY,
    "Laws of your own, in place of the paper's": LAWS,
}

HEAD = """\
Simulate and sweep a stochastic model of contact inhibition of locomotion.

usage: cilsweep [-m] [key=value ...] [--config-dir DIR] [--cfg job]
       cilsweep VERB ...   (cilsweep VERB --help for more)

Examples:
  cilsweep -m delta_myo=0.3,0.4,0.5
  cilsweep -m layout=mixed,separated heterotypic=true,false delta_e=0.05 delta_minus=1
  cilsweep -m 'delta_myo=range(0,1,0.1)' replicates=1000 cluster=slurm store=scan.zarr
  cilsweep -m delta_myo=0.3,0.5 delta_plus=0.1,0.3 'zip=[delta_myo,delta_plus]'
  cilsweep -m 'tension=interval(5,20)' 'k_off=tag(log,interval(0.1,10))' samples=256
  cilsweep -m 'delta_myo=range(0,1,0.1)' until.measure=moved_apart until.within=0.02
  cilsweep -m delta_myo=0.3,0.5 'measures=[least_distance,speed(lag=10)]'
  cilsweep -m '+cil=linspace(0,1,5)' 'delta_myo=0.4*${cil}' 'delta_plus=${delta_myo}/2'
  cilsweep -m layout=grid cohesion=0,2,4,8 repulsion=0.1,0.2,0.4 invalid=skip
  cilsweep -m 'delta_e=linspace(0,0.1,33)' refine.measure=moved_apart refine.level=0.3
  cilsweep -m delta_myo=0.3,0.5 replicates=100000 keep=measures 'measures=[moved_apart]'
  cilsweep -m layout.spacing=4 layout.heading=inward polarity=0.3 repolarisation=0,0.2
  cilsweep -m layout=single changes.drug.at=300 changes.drug.tension=4,6 'record=[traction]'
  cilsweep -m 'unbinding=k_off*(exp(F/f_bond)+catch*exp(-F/2))' +catch=0,10,40
  cilsweep experiment=lane_gradient
  cilsweep layout=grid duration=600
  cilsweep -m layout=random layout.cells=12 space=disc,ring spread.drag_ecm=0.3

Flags:
  -m, --multirun    sweep the keys that are given as a,b,c or range(start,stop,step)
  --config-dir DIR  also look in DIR/experiment, DIR/layout, DIR/space and DIR/cluster
  --cfg job         print the settings as an experiment file, and run nothing
  --version"""

TAIL = """\
The same command again makes only the runs that are missing.
Exit status: 0 all done; 1 some runs failed or are missing, or until.within was not reached;
2 bad input; 130 interrupted."""


class Row(NamedTuple):
    name: str
    meaning: str
    default: str = ""
    units: str = ""


def help_text(config_dir: Path | None) -> str:
    body = []
    for title, rows in sections(config_dir).items():
        if all(it.name in keys.SPREAD for it in rows):
            names = " ".join(it.name for it in rows)
            lines = textwrap.wrap(names, 98, initial_indent="  ", subsequent_indent="  ")
        else:
            lines = [*map(_line, rows)]
        body.append("\n".join([f"{title}:", *lines]))
    return "\n\n".join(
        [HEAD, "Each key is listed with its default, unit and meaning.", *body, TAIL]
    )


def _line(row: Row) -> str:
    if not row.default and not row.units:
        return f"  {row.name:<21} {row.meaning}".rstrip()
    return f"  {row.name:<21} {row.default:<6} {row.units:<10} {row.meaning}".rstrip()


def sections(config_dir: Path | None) -> dict[str, list[Row]]:
    defaults = _read(CONF / "config.yaml")
    chosen = {k: v for entry in defaults["defaults"][1:] for k, v in entry.items()}
    return {
        "Verbs": [Row(*it) for it in VERBS.items()],
        **{
            title: [_row(key, defaults[key], it) for key, it in group.items()]
            for title, group in GROUPS.items()
        },
        "Changes in time, under a name of your own, which can be swept": [
            *(_row(f"changes.NAME.{key}", "", keys.OF_A_CHANGE[key]) for key in ("at", "type")),
            Row("changes.NAME.KEY", "new value of a parameter of cells, or of the source"),
        ],
        "Cells that differ, by a coefficient of variation (default 0), which can be swept": [
            _row(key, 0, it) for key, it in keys.SPREAD.items()
        ],
        **{
            f"{group}={chosen[group]}, which can be swept, as can its keys": [
                *_options(group, config_dir),
                *_option_rows(group),
            ]
            for group in keys.KINDS
        },
        "The sweep": [_row(key, defaults[key], parameter) for key, parameter in keys.SWEEP.items()],
        "Adding replicates until a measure is known at every point": [
            _row(key, defaults["until"][key.partition(".")[2]], it)
            for key, it in keys.UNTIL.items()
        ],
        "Spending runs only where a measure may cross a level": [
            _row(key, None, it) for key, it in keys.REFINE.items()
        ],
        "experiment=NAME, which needs no -m": _options("experiment", config_dir),
        f"cluster={chosen['cluster']}": _options("cluster", config_dir),
        **{
            f"Keys of cluster={file.stem}": _cluster_rows(file)
            for file in sorted((CONF / "cluster").glob("*.yaml"))
        },
    }


def _row(key: str, default: object, parameter: Parameter) -> Row:
    return Row(
        key, parameter.meaning, keys.show(default), parameter.units * (parameter.units != "1")
    )


def _read(file: Path) -> dict[str, Any]:
    return dict(yaml.load(file.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader)))


def _option_rows(group: str) -> list[Row]:
    """A row for each key of a group, with the options that have it or that differ in it."""
    rows, kinds = [], keys.KINDS[group]
    for key, parameter in keys.OPTION_KEYS.items():
        values: dict[str, list[str]] = {}
        for name in (name for name, kind in kinds.items() if key in kind.declared()):
            values.setdefault(
                keys.show(_defaults(group, name).get(key.partition(".")[2])), []
            ).append(name)
        if values:
            usual, *others = sorted(values, key=lambda value: -len(values[value]))
            where = "; ".join(f"{value} for {', '.join(values[value])}" for value in others)
            having = "all" if len(values[usual]) == len(kinds) else ", ".join(values[usual])
            meaning = f"{parameter.meaning} ({where or having})"
            rows.append(_row(key, usual, parameter)._replace(meaning=meaning))
    typed = Row(f"{keys.TYPES}<name>.<parameter>", "a parameter of one cell type")
    return rows + [typed] * (group == "layout")


def _defaults(group: str, name: str) -> dict[str, Any]:
    own = _read(CONF / group / f"{name}.yaml")
    return (_defaults(group, own["defaults"][0]) if "defaults" in own else {}) | own


def _options(group: str, config_dir: Path | None) -> list[Row]:
    """A group's options, each with its file's first comment."""
    rows = []
    for root in filter(None, (CONF, config_dir)):
        for file in sorted((root / group).glob("*.yaml")):
            text = file.read_text(encoding="utf-8-sig", errors="replace")
            comment = re.search(r"^# (?!@package)(.*)", text, re.MULTILINE)
            rows.append(Row(file.stem, comment[1] if comment else ""))
    return rows


def _cluster_rows(file: Path) -> list[Row]:
    lines = re.findall(r"^(\w+): *(\S+) *(?:# (.*))?$", file.read_text("utf-8"), re.MULTILINE)
    return [
        Row(f"cluster.{key}", comment, default) for key, default, comment in lines if key != "kind"
    ]
