"""What holds for the defaults of every built-in algorithm and preset."""

from pathlib import Path

import pytest
import yaml

from fblsec.algorithms.catalogue import ALGORITHMS, as_algorithm

CONF = Path(__file__).parents[2] / "conf" / "algorithm"


def preset_values(name):
    """Return the values of a config file, after those of the file that it extends."""
    values = yaml.safe_load((CONF / f"{name}.yaml").read_text())
    parents = [parent for parent in values.pop("defaults", []) if parent != "_self_"]
    return (preset_values(parents[0]) if parents else {}) | values


BUILT_IN_PRESETS = [
    path.stem
    for path in sorted(CONF.glob("*.yaml"))
    if preset_values(path.stem)["name"] in ALGORITHMS
]


def test_only_joint_has_a_phase_2():
    assert [name for name in ALGORITHMS if as_algorithm(name).phase2 != "none"] == ["joint"]


@pytest.mark.parametrize("preset", BUILT_IN_PRESETS)
def test_each_range_holds_the_presets_value(preset):
    algorithm = as_algorithm(preset_values(preset))
    for key, span in algorithm.free_parameters.items():
        value = getattr(algorithm, key)
        if "choices" in span:
            assert value in span["choices"]
        else:
            assert value is None or span["low"] <= value <= span["high"]
