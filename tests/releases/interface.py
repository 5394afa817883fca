"""Describing the installed fblsec as a program sees it: its names, config keys and flags.

Only public names are used, so the same code describes every release.
"""

import inspect
import re
import subprocess
import sys

import pydantic
import yaml

import fblsec

COMMANDS = ["run", "plan", "inspect", "ui", "list", "report", "show", "reproduce", "log"]
REQUIRED = "<required>"
SOME_OBJECT = "<object>"  # a default that is not plain data; its own class is described too


def public_objects():
    """Return the exported functions and classes, and the types that they return, by name."""
    problems = []

    def keep_problem(problem):
        problems.append(problem)
        return problem.project(problem.users.swapaxes(1, 2))

    channels = fblsec.Rayleigh().draw(1)
    fblsec.solve(channels, keep_problem, threads=1)
    problem = problems[0]
    design = fblsec.Linear(name="rzf").design(problem)
    returned_types = {
        "type of Channels.sizes": type(channels.sizes),
        "type of Gpi.design()": type(design),
        "type of Problem.sinrs()": type(problem.sinrs(design.precoders)),
        "type of Problem.power_set": type(problem.power_set),
    }
    return {name: getattr(fblsec, name) for name in fblsec.__all__} | returned_types


def describe_object(public_object):
    """Return the arguments of a function or class, and those of a class's public members.

    The key "()" stands for calling the object itself. An attribute or property has the value None.
    """
    description = {"()": describe_arguments(public_object)}
    if inspect.isclass(public_object):
        for name in _member_names(public_object):
            member = getattr(public_object, name, None)
            description[name] = describe_arguments(member) if inspect.isroutine(member) else None
    return description


def _member_names(public_class):
    """Return the public names that fblsec's classes define, without those of pydantic or tuple."""
    names = set()
    for base in public_class.__mro__:
        if base.__module__.startswith("fblsec"):
            names.update(vars(base), inspect.get_annotations(base))
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def describe_arguments(function):
    """Return `[name, kind, default]` for each argument of a function, in order."""
    if inspect.isclass(function) and issubclass(function, pydantic.BaseModel):
        return _describe_fields(function)
    return [
        [argument.name, argument.kind.name, _describe_default(argument.default)]
        for argument in inspect.signature(function).parameters.values()
        if argument.name != "self"
    ]


def _describe_fields(settings_class):
    """Return the fields of a settings class as its arguments.

    Its signature would not do, since pydantic fills that in only when the class is first used.
    """
    return [
        [
            name,
            "KEYWORD_ONLY",
            REQUIRED if field.is_required() else _describe_default(field.default),
        ]
        for name, field in settings_class.model_fields.items()
    ]


def _describe_default(default):
    """Return a default value in a form that JSON can hold."""
    if default is inspect.Parameter.empty:
        return REQUIRED
    if isinstance(default, tuple | list):
        return [_describe_default(item) for item in default]
    if isinstance(default, str | int | float | None):
        return default
    return SOME_OBJECT


def command_flags(command):
    """Return the long flags that the help of a command lists."""
    help_flag = "--hydra-help" if command == "run" else "--help"
    arguments = [sys.executable, "-m", "fblsec", command, help_flag]
    help_text = subprocess.check_output(arguments, text=True)
    return sorted(set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", help_text)))


def composed_config(place, *overrides):
    """Return the config that these overrides give, as a flat dict with dotted keys."""
    printed = place.ok("run", *overrides, "--cfg", "job").out
    return _flatten(yaml.safe_load(printed))


def _flatten(tree, prefix=""):
    """Return the leaves of nested dicts under dotted keys."""
    flat = {}
    for key, value in tree.items():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat
