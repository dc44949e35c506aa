"""A fit as text: for the terminal, as experiments to run, and as tables."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

    from cilsweep.plan.points import Plan

HEADING = "# Fitted to"


def account(result: "xr.Dataset") -> str:
    """What is printed."""
    from cilanalysis.fitting import conditions

    sections = [
        _one(fit) if name is None else f"Condition {name}\n{_one(fit)}"
        for name, fit in conditions.of_result(result).items()
    ]
    if "difference" in result:
        sections.append(_differences(result))
    return "\n\n".join(sections)


def dry_run(figures: dict[Any, Any], plan: "Plan", assays: list[str]) -> str:
    from cilsweep.runner.sizing import in_bytes

    rows = [
        ["assays", ", ".join(assays)],
        *(
            [("estimated" * (not i)), f"{key}={it}"]
            for i, (key, it) in enumerate(plan.intervals.items())
        ),
        ["rounds", f"{figures['rounds']}, of {figures['points']:,} cases in all"],
        ["runs", f"about {round(figures['runs'], -2):,.0f}"],
        ["size on disk", f"about {in_bytes(int(figures['bytes']))}"],
        [
            "core-hours",
            f"about {figures['core_hours']:.2g} of simulation, on cores like this machine's",
        ],
    ]
    if more := figures.get("polarity_core_hours"):
        rows.append(["", f"and {more:.2g} more, if the cells turn out to need a polarity"])
    return (
        f"{_aligned(rows)}\nThe time is that of cells from all over the ranges, and later rounds "
        f"take what the data lead to. It counts simulations that are kept from an earlier fit.\n"
        f"This was a dry run: nothing was written."
    )


def _one(fit: "xr.Dataset") -> str:
    from cilanalysis.fitting import estimate_as_text

    lines = [fit.attrs["verdict"], f"Compared {fit.attrs['compared']}."]
    if not fit["fits"]:
        return "\n".join([*lines, "", fit.attrs["notes"]]).rstrip()
    estimates = [["parameter", "median", _interval(fit), "fitted", "unit", ""]]
    for key in fit["parameter"].values:
        one = fit.sel(parameter=key)
        share = f"{one['relative_width'].item():.0%} as wide as the prior's"
        remark = share if one["constrained"] else f"not constrained by the data ({share})"
        fitted, unit = f"{one['fitted'].item():.3g}", _unit(one["parameter_units"])
        estimates.append([key, *estimate_as_text(one), fitted, unit, remark])
    ratios = [["", "tracks", "fitted model", "unit", "ratio"]]
    for name in fit["summary"].values:
        one = fit.sel(summary=name)
        rounded = (float(f"{float(it):.4g}") for it in (one["observed"], one["predicted"][0]))
        amounts = (f"{it:.10g}" for it in rounded)
        ratio = f"{float(one['ratio']):.2f}" if one["ratio"].notnull() else ""
        ratios.append([name, *amounts, _unit(one["summary_units"]), ratio])
    lines += ["", _aligned(estimates), "", _aligned(ratios), ""]
    if loose := fit["parameter"].values[~fit["constrained"].values].tolist():
        lines.append(f"The data leave open: {', '.join(loose)}.")
    origin = f"The fitted values are {fit.attrs['fitted_by']}."
    return "\n".join([*lines, origin, fit.attrs["notes"]]).rstrip()


def _differences(result: "xr.Dataset") -> str:
    from cilanalysis.sweeps import formatting

    first, *others = result["condition"].values.tolist()
    sections = []
    for name in others:
        rows = [["parameter", "difference", _interval(result), "unit", ""]]
        for key in result["parameter"].values:
            one = result.sel(condition=name, parameter=key)
            estimate, low, high = one["difference"].values
            remark = "the interval excludes 0" if low * high > 0 else ""
            texts = formatting.format_interval(estimate, low, high, plain=True, figures=3)
            rows.append([key, *texts, _unit(one["parameter_units"]), remark])
        both = result["fits"].sel(condition=[first, name]).all()
        body = _aligned(rows) if both else "This is not known, since it takes a fit of both."
        sections.append(f"{name} minus {first}\n{body}")
    return "\n\n".join([*sections, result.attrs["difference_notes"]]).rstrip()


def _interval(fit: "xr.Dataset") -> str:
    return f"{100 * fit.attrs['level']:g}% interval"


def _unit(units: "xr.DataArray") -> str:
    return "" if units.item() == "1" else units.item()


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def experiments(result: "xr.Dataset", plan: "Plan") -> dict[str, str]:
    """The text of an experiment for each condition that is fitted, by the path of its file."""
    from cilanalysis.fitting import conditions

    found: dict[str, str] = {}
    for number, (condition, fit) in enumerate(conditions.of_result(result).items(), 1):
        name = "fitted"
        if condition is not None:
            name += "_" + (re.sub("[^a-z0-9]+", "_", str(condition).lower())[:60] or str(number))
        while f"experiment/{name}.yaml" in found:
            name += f"_{number}"
        if fit["fits"]:
            found[f"experiment/{name}.yaml"] = _experiment(plan, fit, condition)
    return found


def _experiment(plan: "Plan", fit: "xr.Dataset", condition: object) -> str:
    """Every setting of the reference table, with the fitted values in place of its ranges."""
    import yaml

    from cilanalysis.fitting import estimate_as_text
    from cilsweep.config.composition import compose
    from cilsweep.config.overrides import Request

    settings = plan.point([0] * len(plan.sizes))
    del settings["seed"]
    for group in plan.options:
        settings[group] = settings.pop(f"{group}.kind")  # one of the user's own is in another DIR
        if (path := settings.get(f"{group}.path")) and Path(path).exists():
            settings[f"{group}.path"] = str(Path(path).resolve())
    # A layout's usual keys would override those of another one that the user chooses.
    for key, chosen in compose(Request({it: settings[it] for it in plan.options})).options.items():
        for name, usual in next(iter(chosen.values())).items():
            if name.startswith(key) and settings.get(name) == usual:
                del settings[name]
    settings |= {"duration": plan.duration, "sample_interval": plan.sample_interval}
    if "assay" in fit.coords:  # each had its own
        for key in (*plan.options, "duration", "sample_interval"):
            del settings[key]
    subject = "" if condition is None else f"condition {condition}: "
    comments = [
        f"{HEADING[2:]} {subject}{fit.attrs['compared']}.",
        *fit.attrs["verdict"].splitlines(),
        f"The values are {fit.attrs['fitted_by']}.",
        *fit.attrs["notes"].splitlines(),
    ]
    printable = ("".join(c if c.isprintable() else " " for c in it) for it in comments)
    lines = [f"# {line}" for comment in printable for line in textwrap.wrap(comment, 98)]
    for key in fit["parameter"].values.tolist():
        one = fit.sel(parameter=key)
        value = (int if one["prior_is_whole"] else float)(one["fitted"])
        remark = "" if one["constrained"] else ", not constrained by the data"
        line = f"{yaml.safe_dump({key: value}).strip()}  # {_interval(fit)} "
        line += estimate_as_text(one)[1] + remark
        # The noise is the microscope's, and no key of the model.
        lines.append(line if settings.pop(key, None) is not None else f"# {line}")
    settings = {key: it for key, it in settings.items() if it or not key.startswith("spread.")}
    rest = yaml.safe_dump(settings, sort_keys=False)
    return "\n".join([*lines, "", "# As in the simulations that were fitted.", rest])


def tables(result: "xr.Dataset") -> dict[str, dict[str, list[Any]]]:
    """The columns of each CSV file."""
    from cilanalysis.fitting import conditions

    draws: dict[str, list[Any]] = defaultdict(list)
    for condition, fit in conditions.of_result(result).items():
        if not fit["fits"]:
            continue
        if condition is not None:
            draws["condition"] += [str(condition)] * fit.sizes["draw"]
        for key, values, is_whole in zip(
            *(fit[name].values for name in ("parameter", "posterior", "prior_is_whole")),
            strict=True,
        ):
            draws[key] += values.astype(int if is_whole else float).tolist()
    found = {"posterior.csv": dict(draws)} if draws else {}
    if "difference" in result:
        wide = result["difference"].isel(condition=slice(1, None)).to_dataset("statistic")
        frame = wide.reset_coords(drop=True).to_dataframe().reset_index()
        frame = frame.astype({"condition": str})
        frame.insert(1, "minus", str(result["condition"].values[0]))
        found["differences.csv"] = frame.to_dict("list")
    return found
