"""Composing a request with the configs: the defaults, then the experiment, then the request.

Hydra composes once for each chosen layout or space, never for each point. Its loader is used
without its global state, so that this works inside a notebook or another Hydra application.
"""

import codecs
import copy
import io
import itertools
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_search_path_impl import ConfigSearchPathImpl
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from cilsweep.config import CONF
from cilsweep.config.overrides import Axis, Request, as_axis, as_text, flatten, parse
from cilsweep.model.errors import InputError
from cilsweep.plan import keys
from cilsweep.plan.points import Interval

FOLDERS = ("store", "cluster.log_directory")  # the keys whose paths we create


@dataclass(frozen=True)
class Config:
    """Every key's setting. Only the names of the keys have been checked."""

    settings: dict[str, Any]  # axes come in the order in which they were given
    options: dict[str, dict[str, dict[str, Any]]]  # the own defaults of each layout and space
    cluster: dict[str, Any]
    given: frozenset[str]  # the keys that the experiment or the request set
    defaults: dict[str, Any]


def compose(request: Request) -> Config:
    folder = request.config_dir
    if folder is not None and not folder.is_dir():
        raise InputError(f"--config-dir {folder} is not a folder; check the path")
    given = _with_experiment(request.settings, folder)
    for key, value in given.items():
        if not key.startswith("cluster."):
            keys.declaration(key)
        if isinstance(value, Axis | Interval) and not keys.can_sweep(key):
            raise InputError(
                f"{key} cannot be swept, only the parameters, spreads, tolerance, layout, space "
                f"and their keys can; give {key} one value"
            )
    cluster_name = given.pop("cluster", None)
    options: dict[str, dict[str, dict[str, Any]]] = {group: {} for group in keys.KINDS}
    for names in itertools.zip_longest(*(_names(group, given.get(group)) for group in options)):
        choices = dict(zip(options, names, strict=True)) | {"cluster": cluster_name}
        tree = _compose(folder, {group: it for group, it in choices.items() if it is not None})
        cluster = tree.pop("cluster", {})
        for (group, name), asked in zip(tree.pop("choices").items(), names, strict=True):
            own = flatten(tree.pop(group, {}), f"{group}.")
            if asked is not None or not options[group]:
                options[group][name] = own
    tree = flatten(tree)
    for key in tree:
        keys.declaration(key)
    for key in [key for key in given if key.startswith("cluster.")]:
        cluster[key.removeprefix("cluster.")] = given.pop(key)
    defaults = tree | {group: next(iter(options[group])) for group in options}
    settings = given | {key: value for key, value in defaults.items() if key not in given}
    settings |= {group: defaults[group] for group in options if settings[group] is None}
    for group, found in options.items():
        options[group] = {name: _resolved(own, settings) for name, own in found.items()}
    cluster = _resolved(cluster, settings, "cluster.")
    return Config(_resolved(settings, settings), options, cluster, frozenset(given), defaults)


def _names(group: str, choice: object) -> list[object]:
    """The options that a setting names. None stands for the default."""
    if isinstance(choice, Interval | list):
        raise InputError(
            f"{group} takes names, such as {group}={','.join([*keys.KINDS[group]][1:3])}"
        )
    names = list(choice.values) if isinstance(choice, Axis) else [choice]
    if not names:
        raise InputError(f"{group} has no values; give at least one")
    return names


def as_experiment(config: Config) -> str:
    """The settings, as the text of an experiment's file."""
    # Several layouts or spaces have no one set of defaults to show.
    own: dict[str, Any] = {}
    for group, options in config.options.items():
        own |= options.get(str(config.settings[group]), {})
    tree: dict[str, Any] = {}
    axes = {}
    for key, value in (own | config.settings).items():
        if isinstance(value, Axis | Interval):
            axes[key] = as_text(value)
        elif key not in keys.KINDS:
            *parents, name = key.split(".")
            node = tree
            for parent in parents:
                node = node.setdefault(parent, {})
            node[name] = value
    return OmegaConf.to_yaml(tree | {"cluster": config.cluster, "axes": axes})


def _with_experiment(own: dict[str, Any], folder: Path | None) -> dict[str, Any]:
    """The experiment's settings, refined by the request's own."""
    own = dict(own)
    name = own.pop("experiment", None)
    if name is None:
        return own
    if isinstance(name, Axis | Interval):
        raise InputError("experiment cannot be swept; run one experiment at a time")
    settings = _experiment(name, folder, ()) | own
    if "zip" not in own and isinstance(settings.get("zip"), list):
        # A key that the request holds constant leaves the experiment's zip.
        left = [key for key in settings["zip"] if key not in own or isinstance(own[key], Axis)]
        if left != settings["zip"]:
            settings["zip"] = left if len(left) > 1 else None
    return settings


def _experiment(name: object, folder: Path | None, within: tuple[object, ...]) -> dict[str, Any]:
    """An experiment as flat settings, with or without Hydra's `@package _global_` line."""
    if name in within:
        raise InputError(f"experiment {name} includes itself; remove it from its defaults")
    path = _find("experiment", name, folder)
    with _reading(str(path)):
        content = path.read_bytes()
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell saves
        text = content.decode("utf-16" if wide else "utf-8-sig")
        tree = OmegaConf.to_container(OmegaConf.load(io.StringIO(text)))
    if not tree or not isinstance(tree, dict) or not isinstance(tree.get("axes") or {}, dict):
        raise InputError(f"{path} must hold `key: value` lines, and so must its `axes:`")
    axes, defaults = tree.pop("axes", None) or {}, tree.pop("defaults", None) or []
    settings: dict[str, Any] = {}
    for default in defaults if isinstance(defaults, list) else [defaults]:
        if isinstance(default, dict):  # such as {"override /layout": "grid"}
            settings |= {str(group).split()[-1].lstrip("/"): it for group, it in default.items()}
        elif default != "_self_":
            settings |= _experiment(default, folder, (*within, name))
    constants = flatten(tree)
    for group in (*keys.KINDS, "cluster"):
        if f"{group}.kind" in constants:  # as --cfg prints it
            constants.setdefault(group, constants.pop(f"{group}.kind"))
    for key, value in constants.items():
        if key in keys.GROUPS and value is None:
            raise InputError(f"{path} gives {key} no value; name one, or remove the line")
        quoted = isinstance(value, str) and not key.startswith("cluster.")
        if quoted and keys.declaration(key).kind is not str:
            constants[key] = parse(key, value)
            if isinstance(constants[key], Axis | Interval) and keys.can_sweep(key):
                raise InputError(f"{path} gives {key} several values; move it under `axes:`")
    swept = {key: as_axis(key, value) for key, value in flatten(axes).items()}
    for key in swept.keys() & constants.keys():
        raise InputError(f"{path} has {key} both as a constant and under axes; keep one")
    return settings | constants | swept


def _find(group: str, name: object, folder: Path | None) -> Path:
    """The one file that `group=name` stands for."""
    roots = dict.fromkeys(root.resolve() for root in (CONF, folder) if root is not None)
    files = [file for root in roots for file in sorted((root / group).rglob("*.yaml"))]
    names = [
        file.relative_to(root / group).with_suffix("").as_posix()
        for file in files
        for root in roots
        if file.is_relative_to(root / group)
    ]
    found = [file for file, option in zip(files, names, strict=True) if option == str(name)]
    if len(found) > 1:
        raise InputError(f"{found[1]} has the name of a built-in {group}; rename it")
    if not found:
        hint = keys.suggestion(str(name), names) or f"the choices are {', '.join(names)}."
        raise InputError(
            f"unknown {group} {name}; {hint} Your own goes in DIR/{group}/NAME.yaml, "
            f"with --config-dir DIR"
        )
    return found[0]


def _compose(folder: Path | None, choices: dict[str, object]) -> dict[str, Any]:
    files = [str(_find(group, name, folder)) for group, name in choices.items()]
    overrides = tuple(f"{group}='{name}'" for group, name in choices.items())
    with _reading(" or ".join(files)):
        # The user's own files may change between two calls in a notebook.
        load = _load if folder is None else _load.__wrapped__
        return copy.deepcopy(load(folder, overrides))


@cache
def _load(folder: Path | None, overrides: tuple[str, ...]) -> dict[str, Any]:
    composed = _loader(folder).load_configuration("config", list(overrides), RunMode.RUN)
    tree = {
        str(key): OmegaConf.to_container(value) if OmegaConf.is_config(value) else value
        for key, value in composed.items_ex(resolve=False)
        if key != "hydra"
    }
    return tree | {
        "choices": {group: composed.hydra.runtime.choices[group] for group in keys.KINDS}
    }


def _loader(folder: Path | None) -> ConfigLoaderImpl:
    Plugins.instance()  # registers the readers of file:// and pkg://
    search = ConfigSearchPathImpl()
    search.append("hydra", "pkg://hydra.conf")
    search.append("main", f"file://{CONF}")
    if folder is not None:
        search.append("command-line", f"file://{folder.resolve()}")
    search.append("schema", "structured://")
    return ConfigLoaderImpl(search)


@contextmanager
def _reading(source: str) -> Iterator[None]:
    """Turn whatever Hydra finds wrong with a user's file into one message."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except UnicodeError:
        raise InputError(f"cannot read {source}; save it as UTF-8") from None
    except RecursionError:
        raise InputError(f"{source} includes itself; remove it from its defaults") from None
    except (HydraException, OmegaConfBaseException, YAMLError, OSError, ValueError) as error:
        cause = " ".join(str(error).split("\n\n")[0].split()) or error.__cause__
        raise InputError(f"cannot read {source}: {cause}") from None


def _resolved(flat: dict[str, Any], settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Resolve `${...}`. It may name a constant, but not an axis, which has no one value."""
    constants = {k: v for k, v in settings.items() if "." not in k and isinstance(v, keys.Scalar)}

    def resolve(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [resolve(key, item) for item in value]
        if isinstance(value, Axis) and isinstance(value.values, list):
            return replace(value, values=resolve(key, value.values))
        if not isinstance(value, str):
            return value
        if key == "cluster.setup":  # shell lines, in which any other ${...} is the shell's own
            return re.sub(r"\$\{oc\.env:[^{}]*\}", lambda found: _value(key, found[0], {}), value)
        name = re.search(r"(?:^|/)\$([A-Z_]\w*)(?:/|$)", value)
        if name and key in FOLDERS and not os.path.lexists(value):
            raise InputError(
                f"{key}={value} would make a folder named ${name[1]}; "
                f"for that environment variable, write ${{oc.env:{name[1]}}}"
            )
        if "${" not in value:
            return value
        value = _value(key, value, constants)
        if not isinstance(value, str):
            return value
        # An environment variable is always text.
        if key.startswith("cluster."):
            return parse(key, value) if re.fullmatch(r"[1-9]\d*|true|false", value) else value
        if keys.declaration(key).kind in (int, float, bool):
            number = parse(key, value)
            return number if isinstance(number, keys.Scalar) else value
        return value

    return {key: resolve(prefix + key, value) for key, value in flat.items()}


def _value(key: str, text: str, constants: dict[str, Any]) -> Any:
    try:
        return OmegaConf.create(constants | {"_value": text})["_value"]
    except OmegaConfBaseException as error:
        raise InputError(
            f"cannot resolve {key}={text}: {str(error).splitlines()[0]}. It can name a constant, "
            f"or an environment variable as ${{oc.env:NAME}}; to vary two keys together, use zip"
        ) from None
