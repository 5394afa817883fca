"""Read the matplotlib style that `report.style` names.

Both the settings and the figures use this module, so it imports neither of them.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fblsec.support.errors import InputError
from fblsec.support.suggestions import invalid_choice

_KEY = "report.style"


def read_style(name: str) -> Mapping[Any, Any]:
    """Return the `rcParams` of one of matplotlib's built-in styles, or of a style file."""
    import matplotlib.style  # slow to import, and a run that gives no style does not need it

    if name in matplotlib.style.library:
        return matplotlib.style.library[name]
    if not Path(name).is_file():
        built_in = [style for style in matplotlib.style.available if not style.startswith("_")]
        raise InputError(invalid_choice(name, built_in, "a style file, or "), _KEY)
    try:
        style = matplotlib.rc_params_from_file(name, fail_on_error=True, use_default_template=False)
    except ValueError as error:
        raise InputError(f"cannot read {name}: {error}", _KEY) from None
    if not style:
        raise InputError(f"{name} sets none of matplotlib's keys", _KEY)
    return style
