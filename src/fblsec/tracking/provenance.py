"""What produced a result: the code, the libraries and the inputs."""

import hashlib
import json
import platform
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from fblsec.support.version import __version__

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "hydra-core", "mlflow", "optuna")


def digest(value: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:20]


@cache
def code_version() -> str:
    """The release and a hash of the package's source, so that a local edit counts too."""
    sources = [path.read_text("utf-8") for path in sorted(_PACKAGE.rglob("*.py"))]
    return f"{__version__}+{digest(sources)[:12]}"


@cache
def version_tags() -> dict[str, str]:
    tags = {"version.fblsec": code_version(), "version.python": platform.python_version()}
    tags |= {f"version.{name}": metadata.version(name) for name in _LIBRARIES}
    if (_PACKAGE.parents[1] / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            command = ["git", "-C", str(_PACKAGE), "rev-parse", "HEAD"]
            commit = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL)
            tags["mlflow.source.git.commit"] = commit.strip()
    return tags
