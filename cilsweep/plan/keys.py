"""The keys that a sweep takes, with the values that each may have. Their defaults are in conf/."""

import difflib
import math
import re
from collections.abc import Iterable

from cilsweep.model.errors import InputError
from cilsweep.model.laws import BUILT_IN, LAWS, spelled
from cilsweep.model.layouts import Layout
from cilsweep.model.parameters import PARAMETERS, SOURCE, TOLERANCE, Parameter
from cilsweep.model.spaces import NONZERO, Space
from cilsweep.model.spread import SPREADABLE
from cilsweep.plan.own_keys import is_own

Scalar = float | int | bool | str

MAX_AXIS = 1_000_000  # values on one axis, and Sobol samples
MAX_POINTS = 10_000_000
MAX_RUNS = 1_000_000_000
MAX_TRACK = 200_000_000  # cells times samples in time, in one run
MAX_TIMES = 10_000_000
MAX_DIMENSIONS = 24
MAX_SEED = 2**63 - 1

TYPES, CHANGES = "layout.types.", "changes."
MAX_CHANGES = 200

SPREAD = {
    f"spread.{name}": Parameter(
        f"coefficient of variation of {name} between cells",
        high=10,
        common=True,
        in_older_stores=0.0,
    )
    for name in SPREADABLE
}
MODEL: dict[str, Parameter] = PARAMETERS | {"tolerance": TOLERANCE} | LAWS | SPREAD
OF_A_CHANGE = {
    "at": Parameter("time from which the change holds", "min", positive=True),
    "type": Parameter("type of cell that it is limited to", kind=str),
} | {
    name: it
    for name, it in PARAMETERS.items()
    if it.kind is float and (name in SOURCE or not it.common)
}
# The groups that can be swept, with the class of each kind of option, and all their keys.
KINDS = {"layout": Layout.kinds, "space": Space.kinds}
OPTION_KEYS: dict[str, Parameter] = {
    key: it
    for kinds in KINDS.values()
    for kind in kinds.values()
    for key, it in kind.declared().items()
}
LABELS = "space.labels"  # it decides how a mask is read, so a sweep has one value of it
DESCRIPTION = "layout.description"  # and so does this, for a file of tracks
TYPED = ("layout", "layout.path", "layout.movie")  # these decide which types of cell there are
FILES = {f"{group}.path": group for group in KINDS}  # a store keeps these files' contents
SWEEP: dict[str, Parameter] = {
    "replicates": Parameter("runs for each point", kind=int, low=1),
    "seed": Parameter("seed of the random numbers", kind=int),
    "duration": Parameter("length of a run", "min", positive=True),
    "sample_interval": Parameter("time between stored positions", "min", positive=True),
    "store": Parameter("where results go; null: results/<axes>-<hash>.zarr", kind=str),
    "zip": Parameter("swept keys that vary together, as [a,b]", kind=list),
    "points": Parameter("a table of cases, with a column for each key", kind=str),
    "samples": Parameter("Sobol points over the keys given as interval(a,b)", kind=int, low=1),
    "where": Parameter("run only the points at which this is true, as in a<2*b", kind=str),
    "invalid": Parameter("points that the model refuses: refuse the sweep, or skip them", kind=str),
    "keep": Parameter("what is stored of each run: its tracks, or only its measures", kind=str),
    "record": Parameter("more to store over time, of [bound,node,traction,heading]", kind=list),
    "dry_run": Parameter("print the size and cost, and write nothing", kind=bool),
    "measures": Parameter(
        "the main measures of the table and report, as [speed,lab.py:reach]", kind=list
    ),
}
UNTIL: dict[str, Parameter] = {
    "until.measure": Parameter("the measure to make precise, such as moved_apart", kind=str),
    "until.within": Parameter("half-width of its 95% interval, in its units", positive=True),
    "until.max_replicates": Parameter("where to give up, with exit status 1", kind=int, low=2),
    "until.per_point": Parameter("give each point only the replicates that it needs", kind=bool),
}
REFINE: dict[str, Parameter] = {
    "refine.measure": Parameter("the measure whose boundary is sought", kind=str),
    "refine.level": Parameter("the value whose crossing is sought", low=-math.inf),
    "refine.along": Parameter("the axis along which it is sought", kind=str),
}
WORDS = {"invalid": ("refuse", "skip"), "keep": ("tracks", "measures")}
BRANCHES = ("spread", "changes", "until", "refine")  # these only hold other keys
ENTRIES = ("measures", "until.measure", "refine.measure")  # these have a grammar of their own
GROUPS: dict[str, Parameter] = {
    "layout": Parameter("starting layout", kind=str, changes_cells=True),
    "space": Parameter("where cells can go", kind=str, in_older_stores="open"),
    "cluster": Parameter("where tasks run", kind=str),
    "experiment": Parameter("a named sweep", kind=str),
}
OWN = Parameter(
    "a key of the user's", low=-math.inf
)  # which may also hold names, or true and false
LABEL = Parameter("one of space.labels", kind=int)
KNOWN = MODEL | OPTION_KEYS | SWEEP | UNTIL | REFINE | GROUPS


def type_key(name: str, parameter: str) -> str:
    """The key of one type's parameter. A coordinate's name cannot hold blanks or slashes."""
    return TYPES + re.sub(r"[\s/\\]", "_", name) + "." + parameter


def split_type_key(key: str) -> tuple[str, str]:
    """The type's name and the parameter in `layout.types.<name>.<parameter>`."""
    name, _, parameter = key.removeprefix(TYPES).rpartition(".")
    return name, parameter


def group_of(key: str) -> str:
    return key.partition(".")[0]


def can_sweep(key: str) -> bool:
    is_option = group_of(key) in (*KINDS, "changes") and key not in (LABELS, DESCRIPTION)
    return key in MODEL or is_own(key) or is_option


def is_change(key: str) -> bool:
    return key.startswith(CHANGES)


def parameter_of(key: str) -> str:
    """What a key sets, for whichever type and from whichever time."""
    return key.rpartition(".")[2] if key.startswith((TYPES, CHANGES)) else key


def is_number(key: str) -> bool:
    """Whether a key's value may be a formula."""
    if is_change(key):
        return parameter_of(key) != "type"
    key = parameter_of(key)
    return is_own(key) or (key in KNOWN and key != LABELS and KNOWN[key].kind in (int, float, bool))


def without_plus(key: str) -> str:
    """A key as it is written, with a + only if that declares one of the user's."""
    name = key.lstrip("+")
    is_ours = name in KNOWN or "." in name or name in BRANCHES
    return name if is_ours or name == key else f"+{name}"


def changes_cells(key: str) -> bool:
    return key in KNOWN and KNOWN[key].changes_cells


def moves_cells(key: str) -> bool:
    """Whether a key can change where cells start, or the space around them."""
    return key in (*KINDS, "radius") or key in OPTION_KEYS


def declaration(key: str) -> Parameter:
    """A key's meaning and range, or an InputError that suggests the nearest key."""
    if key in KNOWN:
        return KNOWN[key]
    if is_own(key):
        return OWN
    if group_of(key) == "changes":
        return _of_a_change(key)
    if key.startswith(("hydra.", "hydra/")):
        raise InputError(
            f"unknown key {key}; Hydra's own settings are not used: a sweep goes under `axes:` "
            f"in an experiment, its results to store=, and its tasks to cluster="
        )
    if key == "spread" or (group_of(key) == "spread" and key.partition(".")[2] in KNOWN):
        raise InputError(
            f"there is no key {key}; write spread.NAME=CV, with NAME one of {', '.join(SPREADABLE)}"
        )
    if own := {"until": UNTIL, "refine": REFINE}.get(group_of(key)):
        raise InputError(f"there is no key {key}; the keys of {group_of(key)} are {', '.join(own)}")
    if not key.startswith(TYPES):
        within = [
            f"did you mean {it}?"
            for it in OPTION_KEYS | UNTIL | REFINE
            if it.partition(".")[2] == key.lower()
        ]
        if key.startswith("space."):  # space.radius is no misspelling of the cell's radius
            kin = [it for it in KNOWN if it.startswith("space.")]
            within = [suggestion(key, kin, 0.8) or f"the keys of a space are {', '.join(kin)}"]
        hint = within[0] if within else suggestion(key, KNOWN)
        more = f", and +{key}= declares one of your own" * key.isidentifier()
        raise InputError(f"unknown key {key}; {hint or f'cilsweep --help lists the keys{more}'}")
    name, parameter = split_type_key(key)
    if name.endswith(".spread"):
        declaration(f"spread.{parameter}")
        raise InputError(f"a spread is common to all cell types; set spread.{parameter}, not {key}")
    if not name or parameter not in MODEL:
        hint = suggestion(parameter, MODEL) or f"the form is {TYPES}<name>.<parameter>"
        raise InputError(f"unknown key {key}; {hint}")
    if MODEL[parameter].common:
        raise InputError(f"{parameter} is common to all cell types; set {parameter}, not {key}")
    return MODEL[parameter]


def _of_a_change(key: str) -> Parameter:
    if not re.fullmatch(r"changes\.[\w-]{1,64}\.\w+", key):
        raise InputError(
            f"there is no key {key[:200]}; write changes.NAME.at=TIME and changes.NAME.KEY=VALUE, "
            f"with a NAME of your own of up to 64 letters, digits, _ or -"
        )
    name = parameter_of(key)
    if name in OF_A_CHANGE:
        return OF_A_CHANGE[name]
    if name in KNOWN:
        remedy = "change a key that it names" if name in LAWS else f"set or sweep {name} itself"
        raise InputError(f"{key} cannot be, since {name} stays as it is throughout a run; {remedy}")
    hint = suggestion(name, OF_A_CHANGE) or "a change takes at, type and the model's parameters"
    raise InputError(f"unknown key {key}; {hint}")


def suggestion(word: str, choices: Iterable[str], likeness: float = 0.6) -> str:
    nearest = difflib.get_close_matches(word.lower(), list(choices), n=1, cutoff=likeness)
    return f"did you mean {nearest[0]}?" if nearest else ""


def check(key: str, value: object) -> Scalar:
    """One value of a key, as the key's kind."""
    parameter = declaration(key)
    if parameter is OWN and isinstance(value, bool | str) and value != "":
        return value
    if value is None and is_change(key):
        raise InputError(f"{key} cannot list null; for a control, list the value that it had")
    if key in LAWS:
        if not isinstance(value, Scalar | None):
            raise InputError(f"{key} must be a formula in the force F, got {value!r}")
        return BUILT_IN if show(value) == BUILT_IN else spelled(key, show(value))
    if isinstance(value, str) and value in parameter.words:
        return value
    if isinstance(value, str) and is_number(key) and re.search(r"[*/^(]", value):
        raise InputError(
            f"{key} must be a number, got {value[:80]!r}; it is a formula only if it names another "
            f"key as ${{key}}, in single quotes on a command line"
        )
    if parameter.kind is str:
        if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
            raise InputError(f"{key} must be a name, got {show(value)!r}")
        return str(value)
    if key == LABELS:  # as text, since a plan holds only scalars
        if isinstance(value, str):
            if value != NONZERO:
                raise InputError(f"{key} takes numbers, as in [1,2], or {NONZERO}; got {value!r}")
            return value
        labels = value if isinstance(value, list) else [] if value is None else [value]
        return f"[{','.join(map(str, sorted({LABEL.check(key, it) for it in labels})))}]"
    if key == "seed":
        # A float cannot hold every seed, so an integer is not passed through one.
        seed = int(parameter.check(key, value))
        if seed > (2**53 if isinstance(value, float) else MAX_SEED):
            raise InputError(f"seed must be a whole number from 0 to {MAX_SEED}, got {value}")
        return seed
    return parameter.check(key, value)


def one_of(key: str, value: object) -> str:
    """The value of a key that takes one of a few words. Null stands for the first."""
    if value is not None and value not in WORDS[key]:
        raise InputError(f"{key} must be {' or '.join(WORDS[key])}, got {show(value)!r}")
    return str(value or WORDS[key][0])


def show(value: object) -> str:
    """A value as the user would type it."""
    if value is None:
        return "null"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value).lower() if isinstance(value, bool) else str(value)
