"""Identify what produced a result: the code, the libraries and the inputs."""

import hashlib
import json
import platform
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from fblsec.support.version import __version__

_PACKAGE_FOLDER = Path(__file__).parents[1]
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "hydra-core", "mlflow", "optuna")


def digest(value: Any) -> str:
    """Return a hash of 20 hexadecimal digits for any value that JSON can hold."""
    text = json.dumps(value, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


@cache
def code_version() -> str:
    """Return fblsec's version with a hash of its source, so that a local edit changes it too."""
    sources = [path.read_text("utf-8") for path in sorted(_PACKAGE_FOLDER.rglob("*.py"))]
    return f"{__version__}+{digest(sources)[:12]}"


@cache
def version_tags() -> dict[str, str]:
    """Return run tags with the versions of fblsec, Python and the libraries, and the git commit."""
    tags = {"version.fblsec": code_version(), "version.python": platform.python_version()}
    for library in _LIBRARIES:
        tags[f"version.{library}"] = metadata.version(library)
    commit = _git_commit()
    if commit:
        tags["mlflow.source.git.commit"] = commit
    return tags


def _git_commit() -> str | None:
    """Return the commit of fblsec's checkout, or None if there is no checkout or git fails."""
    if not (_PACKAGE_FOLDER.parents[1] / ".git").exists():
        return None
    command = ["git", "-C", str(_PACKAGE_FOLDER), "rev-parse", "HEAD"]
    try:
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()
    except (OSError, subprocess.CalledProcessError):
        return None
