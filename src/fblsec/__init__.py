"""Secure and reliable downlink precoding at finite blocklength.

Draw channels with `OneRing().draw`, design and score precoders with `solve`, and run many jobs
with `sweep`. Each name is imported on first use, so that the command line starts quickly.
"""

import importlib
import sys
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from fblsec.support.errors import InputError as InputError
from fblsec.support.process_state import restoring_process_state
from fblsec.support.version import __version__ as __version__

# Type checkers and editors read these imports. At run time, `_MODULES` takes their place.
if TYPE_CHECKING:
    from fblsec.algorithms.custom import Custom as Custom
    from fblsec.algorithms.direct import Direct as Direct
    from fblsec.algorithms.direct import Robust as Robust
    from fblsec.algorithms.from_file import Stored as Stored
    from fblsec.algorithms.gpi import FblSeMax as FblSeMax
    from fblsec.algorithms.gpi import Gpi as Gpi
    from fblsec.algorithms.gpi import Joint as Joint
    from fblsec.algorithms.linear import Linear as Linear
    from fblsec.algorithms.linear import SecureRzf as SecureRzf
    from fblsec.algorithms.optimal.algorithm import Optimal as Optimal
    from fblsec.algorithms.sca import Sca as Sca
    from fblsec.channels.batch import Channels as Channels
    from fblsec.channels.custom import CustomChannel as CustomChannel
    from fblsec.channels.custom import Scene as Scene
    from fblsec.channels.geometry import Geometry as Geometry
    from fblsec.channels.geometry import PathLoss as PathLoss
    from fblsec.channels.geometry import Places as Places
    from fblsec.channels.models import OneRing as OneRing
    from fblsec.channels.models import Rayleigh as Rayleigh
    from fblsec.channels.steering import steering_vectors as steering_vectors
    from fblsec.cli.hydra_app.python_sweep import sweep as sweep
    from fblsec.evaluation.solution import Solution as Solution
    from fblsec.evaluation.solver import score as score
    from fblsec.evaluation.solver import solve as solve
    from fblsec.evaluation.user_metrics import Metric as Metric
    from fblsec.files.channels.settings import ChannelFile as ChannelFile
    from fblsec.model.conditions import Threat as Threat
    from fblsec.model.eavesdropping import Eavesdropping as Eavesdropping
    from fblsec.model.links import Links as Links
    from fblsec.model.objective import Objective as Objective
    from fblsec.model.problem import Problem as Problem
    from fblsec.model.scenario import Csi as Csi
    from fblsec.model.scenario import Scenario as Scenario
    from fblsec.model.scenario import Tradeoff as Tradeoff
    from fblsec.reporting.plotting import plot as plot
    from fblsec.reporting.plotting import show as show
    from fblsec.tracking.loading import load_draws as load_draws
    from fblsec.tracking.loading import load_results as load_results
    from fblsec.tracking.loading import load_solution as load_solution

# The module that defines each public name.
_MODULES = {
    "Custom": "algorithms.custom",
    "Direct": "algorithms.direct",
    "Stored": "algorithms.from_file",
    "FblSeMax": "algorithms.gpi",
    "Gpi": "algorithms.gpi",
    "Joint": "algorithms.gpi",
    "Linear": "algorithms.linear",
    "SecureRzf": "algorithms.linear",
    "Optimal": "algorithms.optimal.algorithm",
    "Robust": "algorithms.direct",
    "Sca": "algorithms.sca",
    "Channels": "channels.batch",
    "CustomChannel": "channels.custom",
    "Scene": "channels.custom",
    "Geometry": "channels.geometry",
    "PathLoss": "channels.geometry",
    "Places": "channels.geometry",
    "OneRing": "channels.models",
    "Rayleigh": "channels.models",
    "steering_vectors": "channels.steering",
    "sweep": "cli.hydra_app.python_sweep",
    "Solution": "evaluation.solution",
    "score": "evaluation.solver",
    "solve": "evaluation.solver",
    "Metric": "evaluation.user_metrics",
    "ChannelFile": "files.channels.settings",
    "Threat": "model.conditions",
    "Eavesdropping": "model.eavesdropping",
    "Links": "model.links",
    "Objective": "model.objective",
    "Problem": "model.problem",
    "Csi": "model.scenario",
    "Scenario": "model.scenario",
    "Tradeoff": "model.scenario",
    "plot": "reporting.plotting",
    "show": "reporting.plotting",
    "load_draws": "tracking.loading",
    "load_results": "tracking.loading",
    "load_solution": "tracking.loading",
}
__all__ = ["InputError", *_MODULES]


def __getattr__(name: str) -> Any:
    """Import a public name from its module when it is used."""
    if name not in _MODULES:
        raise AttributeError(f"module 'fblsec' has no attribute {name!r}")
    module_name = f"fblsec.{_MODULES[name]}"
    # Several libraries add warning filters or environment variables when they are imported.
    with nullcontext() if module_name in sys.modules else restoring_process_state():
        return getattr(importlib.import_module(module_name), name)


def __dir__() -> list[str]:
    """Return the public names, including those that are not imported yet."""
    return __all__
