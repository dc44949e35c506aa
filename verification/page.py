"""The page of plots and findings."""

import base64
import io
from collections.abc import Mapping
from typing import Any

import jinja2
import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from verification.findings import LIMIT, Outcome

_TEMPLATE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>cilsweep: verification</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 58rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100% } td { padding: 0 .6rem; font-size: 14px } .failed { color: #b3261e }
</style>
<h1>Verification of the engine</h1>
<p>At {{ "%g" % (100 * size) }}% of the full sample sizes. A comparison fails at {{ limit }}
standard errors.</p>
{% for about, outcome, image in sections %}
{% set failed = outcome.failures | length %}
<h2 {% if failed %}class="failed"{% endif %}>{{ about[0] }}</h2>
<p>{{ about[2] }}</p>
<img alt="{{ about[0] }}" src="data:image/png;base64,{{ image }}">
<details {% if failed %}open{% endif %}>
<summary>{{ outcome.findings | length - failed }} passed, {{ failed }} failed</summary>
<table>{% for finding in outcome.findings %}
<tr {% if not finding.passed %}class="failed"{% endif %}>
<td>{{ "passed" if finding.passed else "FAILED" }}<td>{{ finding.name }}<td>{{ finding.detail }}
<td>{% if finding.z is not none %}z = {{ "%.1f" % finding.z }}{% endif %}
{% endfor %}</table></details>
{% endfor %}
"""


def render(outcomes: Mapping[str, Outcome], size: float) -> str:
    """`outcomes` is keyed by each check's description: a title, a blank line and a paragraph."""
    sections = [
        (about.replace("`", "").partition("\n\n"), outcome, _image(outcome))
        for about, outcome in outcomes.items()
    ]
    template = jinja2.Environment(autoescape=True).from_string(_TEMPLATE)
    return template.render(sections=sections, size=size, limit=f"{LIMIT:g}")


def _image(outcome: Outcome) -> str:
    with matplotlib.style.context("tableau-colorblind10"):
        figure = Figure((9, 3.4), layout="constrained")
        if outcome.draw:
            outcome.draw(figure)
        else:
            _draw_scores(figure, outcome)
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=110)
    return base64.b64encode(png.getvalue()).decode()


def _draw_scores(figure: Any, outcome: Outcome) -> None:
    """Each comparison's distance in standard errors, in a row for each case."""
    rows: dict[str, list[float]] = {}
    for finding in outcome.findings:
        if finding.z is not None:
            rows.setdefault(finding.name.partition(":")[0], []).append(finding.z)
    figure.set_figheight(1.2 + 0.25 * len(rows))
    ax = figure.subplots()
    ax.axvspan(-LIMIT, LIMIT, color="0.92")
    for k, scores in enumerate(rows.values()):
        ax.plot(scores, np.full(len(scores), -k), "o", color="C0", alpha=0.6)
    ax.set_yticks(-np.arange(len(rows)), list(rows))
    ax.set(xlabel="difference in each measure (standard errors); grey passes")
