"""How sbatch reads a script's #SBATCH lines, and which variables it would let override them."""

import re
import shlex
from collections.abc import Iterable

_SHORT_FORMS = {
    **{"A": "account", "a": "array", "C": "constraint", "c": "cpus-per-task", "e": "error"},
    **{"G": "gpus", "i": "input", "J": "job-name", "k": "no-kill", "M": "clusters"},
    **{"m": "distribution", "O": "overcommit", "o": "output", "p": "partition", "q": "qos"},
    **{"S": "core-spec", "s": "oversubscribe", "t": "time", "W": "wait"},
}
# Any other start of a name is an abbreviation of it.
_WHOLE_NAMES = {"container", "export", "gpus", "gres", "mem", "time", "wait"}
# The variables whose names are not their options'.
_OPTIONS_OF = {
    "SBATCH_ARRAY_INX": "array",
    "SBATCH_BURST_BUFFER": "bb",
    "SBATCH_CPU_FREQ_REQ": "cpu-freq",
    "SBATCH_MEM_PER_NODE": "mem",
    "SBATCH_REQ_SWITCH": "switches",
    "SBATCH_TIMELIMIT": "time",
    "SBATCH_WAIT4SWITCH": "switches",
    "SLURM_HINT": "hint",
}
MEMORY_OPTIONS = ("mem", "mem-per-cpu", "mem-per-gpu")
# A job can have only one option of each group.
_RIVALS = (
    MEMORY_OPTIONS,
    ("core-spec", "thread-spec"),
    ("cpus-per-task", "cpus-per-gpu"),
    ("exclusive", "oversubscribe"),
    ("requeue", "no-requeue"),
)


def holds(lines: Iterable[str], *options: str) -> bool:
    """Whether the lines give one of these options, in any spelling.

    Raises a ValueError for a line with an open quotation.
    """
    given: list[str] = []
    for word in (word for line in lines for word in shlex.split(line, comments=True)):
        if found := re.match(r"--([^=]+)", word):
            given.append(found[1])
        elif found := re.match(r"-([HOQsvW]*.)", word):  # those without a value may lead a word
            given += [_SHORT_FORMS[letter] for letter in found[1] if letter in _SHORT_FORMS]
    return any(
        option == name if name in _WHOLE_NAMES else option.startswith(name)
        for name in given
        for option in options
    )


def overrides(variable: str, lines: Iterable[str]) -> bool:
    """Whether sbatch would put this variable in the place of one of the lines, or refuse both."""
    if not (variable.startswith("SBATCH_") or variable in _OPTIONS_OF):
        return False
    option = _OPTIONS_OF.get(variable) or variable.removeprefix("SBATCH_").lower().replace("_", "-")
    return holds(lines, *next((group for group in _RIVALS if option in group), [option]))
