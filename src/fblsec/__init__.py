"""Secure and reliable downlink precoding at finite blocklength.

Draw channels with `OneRing().draw`, design and score precoders with `solve`, and run many jobs
with `sweep`. Each name is imported on first use, so that the command line starts quickly.
"""

from typing import Any

import lazy_loader

from fblsec.support.process_state import restoring_process_state
from fblsec.support.version import __version__ as __version__

_import_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    # Several libraries add warning filters or environment variables when they are imported.
    with restoring_process_state():
        return _import_name(name)
