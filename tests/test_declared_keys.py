"""The analysis knows the keys without importing the simulator. Run this file to record them."""

import json

from cilanalysis.data.declared import FILE
from cilsweep.config.composition import compose
from cilsweep.config.overrides import Request
from cilsweep.plan import keys


def as_declared():
    defaults = compose(Request({})).defaults
    labels = keys.MODEL | keys.OPTION_KEYS | keys.OF_A_CHANGE | keys.GROUPS
    return {
        "defaults": {key: defaults[key] for key in keys.MODEL if defaults.get(key) is not None},
        "meanings": sorted({it.meaning for it in (*labels.values(), keys.OWN)}),
    }


def test_the_analysis_has_the_keys_as_they_are_declared():
    assert json.loads(FILE.read_text("utf-8")) == as_declared()


if __name__ == "__main__":
    FILE.write_text(json.dumps(as_declared(), indent=1, ensure_ascii=False) + "\n", "utf-8")
