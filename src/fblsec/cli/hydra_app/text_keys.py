"""The config keys whose values are text, such as `label`. `1e3` or `007` is no number for them."""

from collections.abc import Iterator
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from fblsec.algorithms.custom import Custom
from fblsec.algorithms.from_file import Stored
from fblsec.channels.custom import CustomChannel
from fblsec.channels.files.settings import ChannelFile
from fblsec.report.settings import FigureSettings
from fblsec.studies.config import Config
from fblsec.studies.searches.search import Search
from fblsec.support.settings import Settings

# The settings classes that have free text, by the prefix of their keys.
_CLASSES: dict[str, list[type[Settings]]] = {
    "": [Config],
    "algorithm.": [Custom, Stored],
    "channel.": [ChannelFile, CustomChannel],
    "report.": [FigureSettings],
    "search.": [Search],
}


@cache
def text_keys() -> frozenset[str]:
    """Return the dotted keys that accept text, and otherwise at most null.

    Examples:
        >>> "label" in text_keys(), "search.name" in text_keys(), "seed" in text_keys()
        (True, True, False)
    """
    keys = set()
    for prefix, classes in _CLASSES.items():
        for settings_class in classes:
            for name, field in settings_class.model_fields.items():
                if set(_accepted_types(field.annotation)) - {NoneType} == {str}:
                    keys.add(prefix + name)
    return frozenset(keys)


def _accepted_types(annotation: Any) -> Iterator[Any]:
    """Yield the alternatives of a type, without their metadata and their type arguments."""
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from _accepted_types(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for alternative in get_args(annotation):
            yield from _accepted_types(alternative)
    else:
        yield origin or annotation
