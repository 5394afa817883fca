"""What a user's precoder, channel model and metric have in common."""

import inspect
import os
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Annotated, Any, ClassVar

from pydantic import Field

from fblsec.support.errors import InputError
from fblsec.support.keys import KeySpec
from fblsec.support.settings import Settings
from fblsec.support.user_code import find_function, stand_in_file

_FINDING = threading.RLock()
# A user's function need not be safe in threads, so each is called by one at a time.
_LOCKS: dict[int, threading.RLock] = defaultdict(threading.RLock)


class Plugin(Settings):
    """A user's `function(*arguments, **options)`.

    A class serves too: it is built with the options, and the instance is called with the
    arguments. In a config either is named as `module:name` or `path/to/file.py:name`.
    """

    function: Annotated[str | Callable[..., Any], KeySpec(input_file=True)] = Field(
        description="module:function or file.py:function"
    )
    options: dict[str, Any] = Field(
        default={}, description="a mapping of the function's keyword arguments"
    )

    arguments: ClassVar[tuple[str, ...]]

    def check_call(self, key: str) -> None:
        """Refuse a function that is missing, or that the options do not fit. `key` holds it."""
        target = self._target(f"{key}.function")
        given = () if inspect.isclass(target) else self.arguments
        try:
            inspect.signature(target).bind(*given, **self.options)
        except TypeError as error:
            call = f"function({', '.join([*given, '**options'])})"
            problem = f"{self.function} cannot be called as {call}: {error}"
            raise InputError(problem, f"{key}.options") from None

    def bound(self) -> Callable[..., Any]:
        """The function, with its options filled in."""
        with _FINDING:
            target: Any = self._target()
            lock, options = _LOCKS[id(target)], self.options
        if inspect.isclass(target):
            with lock:
                target, options = target(**options), {}

        def call(*arguments: Any) -> Any:
            with lock:
                return target(*arguments, **options)

        return call

    def input_files(self) -> tuple[str, ...]:
        """The file that defines the function."""
        if isinstance(self.function, str) and (stand_in := stand_in_file(self.function)):
            return (stand_in,)
        module = sys.modules.get(getattr(self._target(), "__module__", ""))
        source = getattr(module, "__file__", None)
        return (source,) if source else ()

    def other_files(self) -> tuple[str, ...]:
        """The files that its options name, which it may read or write."""
        return tuple(_files_among(self.options))

    def _target(self, key: str = "function") -> Callable[..., Any]:
        return (
            find_function(self.function, key) if isinstance(self.function, str) else self.function
        )


def _files_among(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _files_among(each)
    elif isinstance(value, str) and os.path.isfile(value):
        yield value
