"""Count and list the values of a swept `range(...)`, exactly as they were typed.

Hydra's own ranges can give other values. `sort` moves the ends of a range, `int` rounds its step,
and binary rounding makes `range(0,0.9,0.3)` end in 0.8999999999999999. So the values are computed
here in exact arithmetic. Hydra then applies the surrounding functions to the list of values.
"""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, RangeSweep

from fblsec.support.errors import InputError

_RANGE_CALL = re.compile(r"\brange\s*\([^()]*(?:\([^()]*\)[^()]*)*\)")


@dataclass(frozen=True)
class SweptRange:
    """The range of one override, such as `seed=sort(range(9,0,-2))`.

    Attributes:
        start: its first value.
        step: the difference between consecutive values.
        count: the number of values.
        is_integer: whether the values are whole numbers, because all three arguments are.
        before: the functions that are opened before the range, such as "sort(".
        after: the text that closes them.
    """

    start: Fraction
    step: Fraction
    count: int
    is_integer: bool
    before: str
    after: str

    @classmethod
    def of(cls, override: Override) -> Self:
        """Read the range of an override. Raise an error if it has no values, or no end."""
        key = override.key_or_group
        text = str(override.input_line).partition("=")[2].strip()
        call = _RANGE_CALL.search(text)
        if call is None:
            raise InputError(f"cannot read {text!r}; allowed: range(start,stop,step)", key)
        sweep = OverridesParser.create().parse_override(f"key={call[0]}").value()
        assert isinstance(sweep, RangeSweep)
        arguments = [sweep.start or 0, sweep.stop or 0, sweep.step]
        if any(isinstance(number, float) and not math.isfinite(number) for number in arguments):
            raise InputError(f"got {call[0]}; allowed: a range of finite numbers", key)
        start, stop, step = (Fraction(str(number)) for number in arguments)
        if step == 0:
            raise InputError(f"got {call[0]}, whose step is 0; allowed: any other step", key)
        count = math.ceil((stop - start) / step)
        if count <= 0:
            advice = "it leaves out its end, and needs a negative step to go down"
            raise InputError(f"got {call[0]}, which is empty, so there are no jobs; {advice}", key)
        is_integer = all(isinstance(number, int) for number in arguments)
        return cls(start, step, count, is_integer, text[: call.start()], text[call.end() :])

    def values(self) -> list[str]:
        """Return the text of each value, after the surrounding functions have been applied."""
        number_type = int if self.is_integer else float
        texts = [repr(number_type(self.start + index * self.step)) for index in range(self.count)]
        if not self.before:
            return texts
        as_choice = f"key={self.before}choice({','.join(texts)}){self.after}"
        return list(OverridesParser.create().parse_override(as_choice).sweep_string_iterator())
