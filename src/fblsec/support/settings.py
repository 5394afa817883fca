"""The base of all validated settings. The library's arguments and the config share one schema."""

import difflib
import os
import types
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic.fields import FieldInfo

from fblsec.support.errors import InputError, NotApplicableError

_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    type(None): "null",
}
_BOUNDS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}


def _path_as_text(value: Any) -> Any:
    return os.path.expanduser(value) if isinstance(value, str | os.PathLike) else value


FilePath = Annotated[str, BeforeValidator(_path_as_text), Field(min_length=1, description="a path")]


class Settings(BaseModel):
    """Frozen keyword arguments, checked on construction.

    A wrong key or value raises `InputError`, which names the dotted key and what is allowed. What
    is allowed comes from the field's type and bounds, or from its `description` if it has one.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
        ser_json_inf_nan="strings",
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _first_fault(type(self), values, error) from None

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed."""
        return type(self)(**{**dict(self), **changes})

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A checked copy with dotted keys changed. Nested settings keep their classes."""
        return _with_values(self, values)

    def unchanged_keys(self) -> set[str]:
        """The dotted keys that are at their defaults."""
        keys = set()
        for name, field in type(self).model_fields.items():
            value = getattr(self, name)
            if isinstance(value, Settings):
                keys |= {f"{name}.{key}" for key in value.unchanged_keys()}
            elif value == field.default:
                keys.add(name)
        return keys

    @field_validator("*", mode="before")
    @classmethod
    def _no_truth_value_as_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool):
            kind = cls.model_fields[str(info.field_name)].annotation
            if kind is not Any and bool not in (kind, *get_args(kind)):
                raise ValueError("true and false are not numbers")
        return value


def classes_by_name(*kinds: Any) -> dict[str, Any]:
    """Classes of settings, under each value that their field `name` may have."""
    return {name: k for k in kinds for name in get_args(k.model_fields["name"].annotation)}


def _with_values(node: Any, values: Mapping[str, Any]) -> Any:
    changes = {key: value for key, value in values.items() if "." not in key}
    below: dict[str, dict[str, Any]] = {}
    for key, value in values.items():
        name, dot, rest = key.partition(".")
        if dot:
            below.setdefault(name, {})[rest] = value
    for name, inner in below.items():
        try:
            changes[name] = _with_values({**dict(node), **changes}.get(name) or {}, inner)
        except InputError as error:
            raise type(error)(error.problem, f"{name}.{error.key}".rstrip(".")) from None
    return node.replace(**changes) if isinstance(node, Settings) else {**node, **changes}


def is_under(key: str, *parents: str) -> bool:
    """Whether a dotted key is one of these, or lies below one."""
    return any(f"{key}.".startswith(f"{parent}.") for parent in parents)


def flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        nested = isinstance(value, Mapping)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def _first_fault(model: type[Settings], values: dict, error: ValidationError) -> InputError:
    faults = error.errors()
    for fault in faults:  # nested settings and validators word their own faults
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            path = [*map(str, fault["loc"][:1]), cause.key]
            return type(cause)(cause.problem, ".".join(filter(None, path)))
    # A misspelt key also shows as a missing one; the misspelling is the cause.
    fault = min(faults, key=lambda each: each["type"] != "extra_forbidden")
    if not fault["loc"]:
        return InputError(fault["msg"])
    key, fields = str(fault["loc"][0]), model.model_fields
    if key not in fields:
        near = difflib.get_close_matches(key, fields, n=1)
        hint = f" (did you mean {near[0]}?)" if near else ""
        return NotApplicableError(f"unknown key{hint}; allowed: {', '.join(fields)}", key)
    found = f"got {values[key]!r}" if key in values else "missing"
    return InputError(f"{found}; allowed: {_allowed(fields[key])}", key)


def _allowed(field: FieldInfo) -> str:
    if field.description:
        return field.description
    kind, arguments = field.annotation, get_args(field.annotation)
    parts = [_allowed(FieldInfo.from_annotation(each)) for each in arguments if _is_type(each)]
    if get_origin(kind) is Literal:
        return ", ".join(map(str, arguments))
    if get_origin(kind) in (Union, types.UnionType):
        return " or ".join(parts)
    if get_origin(kind) in (list, tuple):
        return f"a list, each item {parts[0]}"
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return f"a mapping with the keys {', '.join(kind.model_fields)}"
    bounds = [
        f"{sign} {getattr(rule, name):.10g}"
        for rule in field.metadata
        for name, sign in _BOUNDS.items()
        if getattr(rule, name, None) is not None
    ]
    name = _KINDS.get(kind) if isinstance(kind, type) else None
    return f"{name or getattr(kind, '__name__', kind)} {' and '.join(bounds)}".strip()


def _is_type(argument: object) -> bool:
    return isinstance(argument, type) or get_origin(argument) in (Annotated, Literal, list, tuple)
