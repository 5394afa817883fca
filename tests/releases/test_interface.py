"""The names, arguments, config keys and flags of release 05cae71 exist in every later release."""

import pytest

from tests.releases import interface
from tests.releases.records import read_record

POSITIONAL = {"POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"}
VARIADIC = {"VAR_POSITIONAL", "VAR_KEYWORD"}


@pytest.fixture(scope="module")
def public_objects():
    return interface.public_objects()


def broken_calls(recorded, current):
    """Return the reasons why a call with the recorded arguments could now fail or differ.

    Both lists hold `[name, kind, default]` for each argument.
    """
    reasons = []
    names = [name for name, _, _ in current]
    kinds = [kind for _, kind, _ in current]
    for position, (name, kind, default) in enumerate(recorded):
        if kind in VARIADIC:  # a caller never writes its name
            if kind not in kinds:
                reasons.append(f"*{name} is gone")
            continue
        if name not in names:
            reasons.append(f"{name} is gone")
            continue
        _, current_kind, current_default = current[names.index(name)]
        if current_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            reasons.append(f"{name} is now {current_kind}")
        if kind in POSITIONAL and names.index(name) != position:
            reasons.append(f"{name} has moved")
        if default not in (interface.REQUIRED, current_default):
            reasons.append(f"the default of {name} was {default}, and is {current_default}")
    recorded_names = {name for name, _, _ in recorded}
    for name, kind, default in current:
        if name not in recorded_names and kind not in VARIADIC and default == interface.REQUIRED:
            reasons.append(f"{name} is new and required")
    return reasons


@pytest.mark.parametrize(
    ("changed", "is_compatible"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: None, True),
        (lambda a=0, b=1, d=3: None, True),
        (lambda a, *, d=3: None, False),
        (lambda a, c=2, b=1, *, d=3: None, False),
        (lambda a, *, b=1, d=3: None, False),
        (lambda a, b=2, *, d=3: None, False),
        (lambda a, b=1, *, d=3, e: None, False),
    ],
)
def test_the_comparison_allows_only_additions(changed, is_compatible):
    recorded = interface.describe_arguments(lambda a, b=1, *, d=3: None)
    reasons = broken_calls(recorded, interface.describe_arguments(changed))
    assert (not reasons) == is_compatible


@pytest.mark.parametrize("name", read_record("names"))
def test_a_public_name_keeps_its_members_and_arguments(public_objects, name):
    current = interface.describe_object(public_objects[name])
    reasons = []
    for member, arguments in read_record("names")[name].items():
        if member not in current:
            reasons.append(f"{member} is gone")
        elif (arguments is None) != (current[member] is None):
            reasons.append(f"{member} has changed between attribute and method")
        elif arguments is not None:
            reasons += [f"{member}: {text}" for text in broken_calls(arguments, current[member])]
    assert not reasons


@pytest.mark.slow
@pytest.mark.parametrize("command", read_record("flags"))
def test_a_command_keeps_its_flags(command):
    assert set(read_record("flags")[command]) <= set(interface.command_flags(command))


def test_every_config_option_keeps_its_keys_and_defaults(place):
    for override, recorded in read_record("configs").items():
        current = interface.composed_config(place, *override.split())
        if override == "search=tune":  # the same metric, unless there is an outage target
            recorded = recorded | {"search.objectives": "primary_metric"}
        assert {key: current.get(key, "gone") for key in recorded} == recorded, override
