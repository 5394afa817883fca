"""Store the user's own code and config files with a run, so that it can be traced and repeated.

`sources.json` has these keys. Every path in it is absolute.

- `launch_folder`: the folder in which the command was started;
- `files`: the text of each source file and config file, by path, with passwords masked;
- `data`: the SHA-256 of each data file, by path;
- `libraries`: the version of each installed library that the code imports.
"""

import importlib.util
import os
import re
import sys
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path

from fblsec.results.file_names import SOURCES
from fblsec.support.passwords import MASK, scrub
from fblsec.support.pinning import current_pins, pinned_hash
from fblsec.support.writing import write_json

_PACKAGE_FOLDER = Path(__file__).resolve().parents[1]
_SECRET_NAME = r"""\b\w*(?:password|passwd|secret|token|api_?key)["']?"""
# A quoted text that is assigned to such a name, in Python or in YAML.
_QUOTED_SECRET = re.compile(rf"""(?i)({_SECRET_NAME}\]?\s*[:=]\s*)(["'])(?!\$\{{).+?\2""")
_PLAIN_YAML_SECRET = re.compile(rf"""(?i)({_SECRET_NAME}:[ \t]+)(?!["']|\$\{{|null\b)[^\s,}}]+""")
_IMPORT = re.compile(r"^\s*(?:from|import)\s+(\w+)", re.MULTILINE)


def write_sources(folder: Path, data_files: Iterable[str]) -> list[str]:
    """Write `sources.json` if the command uses any file of the user's. Return the written names."""
    pins = current_pins()
    files = {
        path: _without_passwords(path, content)
        for path, content in list(pins.sources.items() if pins else ())
        if not Path(path).is_relative_to(_PACKAGE_FOLDER)
    }
    data = {os.path.abspath(path): pinned_hash(path) for path in data_files}
    if not files and not data:
        return []
    content = {
        "launch_folder": os.getcwd(),
        "files": files,
        "data": data,
        "libraries": _imported_libraries(files.values()),
    }
    write_json(folder / SOURCES, content)
    return [SOURCES]


def _without_passwords(path: str, content: bytes) -> str:
    """Return a file's text, with a mask for the password of any URL and for any named secret."""
    if path.lower().endswith((".yaml", ".yml")):
        text = _PLAIN_YAML_SECRET.sub(rf"\1'{MASK}'", content.decode())
    else:
        text = importlib.util.decode_source(content)
    text = _QUOTED_SECRET.sub(rf"\1\2{MASK}\2", text)
    return "".join(map(scrub, text.splitlines(keepends=True)))


def _imported_libraries(texts: Iterable[str]) -> dict[str, str]:
    """Return the version of each installed distribution that these texts import."""
    modules = {name for text in texts for name in _IMPORT.findall(text)}
    modules -= {"fblsec", "numpy", "scipy", "pandas", *sys.stdlib_module_names}  # already known
    if not modules:
        return {}
    names = [name for module in sorted(modules) for name in _distributions().get(module, ())]
    return {name: metadata.version(name) for name in names}


@cache
def _distributions() -> dict[str, list[str]]:
    """Return the distributions that provide each top-level module. This takes about a second."""
    return dict(metadata.packages_distributions())
