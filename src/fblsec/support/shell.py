"""Write commands so that they can be pasted into this system's shell."""

import re
import shlex
import subprocess
import sys
from collections.abc import Iterable


def shell_line(arguments: Iterable[str]) -> str:
    """Join arguments into one command line, with quotes where the shell needs them."""
    if sys.platform != "win32":
        return shlex.join(arguments)
    return " ".join(map(_quote_for_windows, arguments))


def _quote_for_windows(argument: str) -> str:
    """Put double quotes around an argument if it needs any. Both cmd and PowerShell accept them."""
    if re.fullmatch(r"[\w+=:./\\-]+", argument):
        return argument
    # `list2cmdline` only quotes an argument that has a space. Add one, and remove it afterwards.
    quoted = subprocess.list2cmdline([f" {argument}"])
    return '"' + quoted.removeprefix('" ')
