"""The base class of all validated settings. The library's arguments and the config both use it."""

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

from fblsec.support.environment_texts import with_real_texts
from fblsec.support.errors import InputError, NotApplicableError
from fblsec.support.suggestions import did_you_mean

_TYPE_DESCRIPTIONS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    type(None): "null",
}
_BOUND_SIGNS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}
_KEY_SUGGESTION_CUTOFF = 0.6  # one class has few keys, so even a distant one is a useful hint


def _expand_path(value: Any) -> Any:
    """Return a path with `~` and variables expanded. Other values stay, to be rejected."""
    if isinstance(value, str | os.PathLike):
        return os.path.expanduser(with_real_texts(value))
    return value


FilePath = Annotated[str, BeforeValidator(_expand_path), Field(min_length=1, description="a path")]


class Settings(BaseModel):
    """Immutable settings, which are given as keyword arguments and validated on construction.

    An invalid key or value raises an `InputError` that names the dotted key and says what is
    allowed. That text is the field's `description`, or else is derived from its type and bounds.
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
            raise _to_input_error(type(self), values, error) from None

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some fields changed."""
        return type(self)(**{**dict(self), **changes})

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return a validated copy with dotted keys changed. Nested settings keep their classes."""
        return _replace_dotted_keys(self, values)

    def unchanged_keys(self) -> set[str]:
        """Return the dotted keys that have their default values."""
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
    def _reject_boolean_as_number(cls, value: Any, info: ValidationInfo) -> Any:
        """Reject true or false for a field that is not boolean. Pydantic would read 1 or 0."""
        if isinstance(value, bool):
            annotation = cls.model_fields[str(info.field_name)].annotation
            if annotation is not Any and bool not in (annotation, *get_args(annotation)):
                raise ValueError("true and false are not numbers")
        return value


def classes_by_name(*classes: Any) -> dict[str, Any]:
    """Map each allowed value of the `Literal` field `name` to its settings class."""
    by_name = {}
    for settings_class in classes:
        for name in get_args(settings_class.model_fields["name"].annotation):
            by_name[name] = settings_class
    return by_name


def is_under(key: str, *parents: str) -> bool:
    """Return whether a dotted key equals one of the parents or is nested inside one.

    Examples:
        >>> is_under("csi.mode", "csi"), is_under("csi", "csi"), is_under("csi_2", "csi")
        (True, True, False)
    """
    return any(f"{key}.".startswith(f"{parent}.") for parent in parents)


def flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the values of nested mappings under dotted keys, each starting with `prefix`.

    Examples:
        >>> flatten({"system": {"users": 4}, "seed": 0})
        {'system.users': 4, 'seed': 0}
    """
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _replace_dotted_keys(node: Any, values: Mapping[str, Any]) -> Any:
    """Return a copy of some settings, or of a dict, with the given dotted keys changed."""
    changes: dict[str, Any] = {}
    nested_changes: dict[str, dict[str, Any]] = {}
    for key, value in values.items():
        name, dot, rest = key.partition(".")
        if dot:
            nested_changes.setdefault(name, {})[rest] = value
        else:
            changes[name] = value
    for name, child_values in nested_changes.items():
        child = changes[name] if name in changes else dict(node).get(name)
        try:
            changes[name] = _replace_dotted_keys(child or {}, child_values)
        except InputError as error:
            raise type(error)(error.problem, f"{name}.{error.key}".rstrip(".")) from None
    if isinstance(node, Settings):
        return node.replace(**changes)
    return {**node, **changes}


def _to_input_error(model: type[Settings], values: dict, error: ValidationError) -> InputError:
    """Convert the most informative of Pydantic's errors to an `InputError`."""
    details = error.errors()
    for detail in details:  # nested settings and validators have already written their message
        cause = detail.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            path = [*map(str, detail["loc"][:1]), cause.key]
            return type(cause)(cause.problem, ".".join(filter(None, path)))
    # A misspelt key also causes an error for the missing key. Report the misspelling.
    unknown_keys = [detail for detail in details if detail["type"] == "extra_forbidden"]
    detail = (unknown_keys or details)[0]
    if not detail["loc"]:
        return InputError(detail["msg"])
    key = str(detail["loc"][0])
    fields = model.model_fields
    if key not in fields:
        hint = did_you_mean(key, fields, _KEY_SUGGESTION_CUTOFF)
        return NotApplicableError(f"unknown key{hint}; allowed: {', '.join(fields)}", key)
    given = f"got {values[key]!r}" if key in values else "missing"
    return InputError(f"{given}; allowed: {_describe_allowed(fields[key])}", key)


def _describe_allowed(field: FieldInfo) -> str:
    """Describe the values that a field accepts, such as "a whole number >= 1"."""
    if field.description:
        return field.description
    annotation = field.annotation
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Literal:
        return ", ".join(map(str, arguments))
    inner_types = [FieldInfo.from_annotation(inner) for inner in arguments if _is_type(inner)]
    if origin in (Union, types.UnionType):
        return " or ".join(map(_describe_allowed, inner_types))
    if origin in (list, tuple):
        return f"a list, each item {_describe_allowed(inner_types[0])}"
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return f"a mapping with the keys {', '.join(annotation.model_fields)}"
    type_name = getattr(annotation, "__name__", annotation)
    if isinstance(annotation, type):
        type_name = _TYPE_DESCRIPTIONS.get(annotation, type_name)
    return f"{type_name} {_describe_bounds(field)}".strip()


def _describe_bounds(field: FieldInfo) -> str:
    """Describe a field's bounds, such as ">= 0 and <= 1". The text is empty if it has none."""
    bounds = []
    for constraint in field.metadata:
        for attribute, sign in _BOUND_SIGNS.items():
            bound = getattr(constraint, attribute, None)
            if bound is not None:
                bounds.append(f"{sign} {bound:.10g}")
    return " and ".join(bounds)


def _is_type(argument: object) -> bool:
    """Return whether an argument of an annotation is a type, unlike `...` in `tuple[int, ...]`."""
    return isinstance(argument, type) or get_origin(argument) in (Annotated, Literal, list, tuple)
