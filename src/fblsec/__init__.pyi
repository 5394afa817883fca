# The public names. Type checkers and editors read this file, and so does `__init__.py`.

from .algorithms.custom import Custom as Custom
from .algorithms.direct import Direct as Direct
from .algorithms.direct import Robust as Robust
from .algorithms.from_file import Stored as Stored
from .algorithms.gpi import FblSeMax as FblSeMax
from .algorithms.gpi import Gpi as Gpi
from .algorithms.gpi import Joint as Joint
from .algorithms.linear import Linear as Linear
from .algorithms.linear import SecureRzf as SecureRzf
from .algorithms.optimal.algorithm import Optimal as Optimal
from .algorithms.sca import Sca as Sca
from .channels.batch import Channels as Channels
from .channels.custom import CustomChannel as CustomChannel
from .channels.custom import Scene as Scene
from .channels.files.settings import ChannelFile as ChannelFile
from .channels.geometry import Geometry as Geometry
from .channels.geometry import PathLoss as PathLoss
from .channels.geometry import Places as Places
from .channels.models import OneRing as OneRing
from .channels.models import Rayleigh as Rayleigh
from .channels.steering import steering_vectors as steering_vectors
from .cli.hydra_app.python_sweep import sweep as sweep
from .evaluation.solution import Solution as Solution
from .evaluation.solver import score as score
from .evaluation.solver import solve as solve
from .evaluation.user_metrics import Metric as Metric
from .model.conditions import Threat as Threat
from .model.eavesdropping import Eavesdropping as Eavesdropping
from .model.links import Links as Links
from .model.objective import Objective as Objective
from .model.problem import Problem as Problem
from .model.scenario import Csi as Csi
from .model.scenario import Scenario as Scenario
from .model.scenario import Tradeoff as Tradeoff
from .report.loading import load_draws as load_draws
from .report.loading import load_results as load_results
from .report.loading import load_solution as load_solution
from .report.plotting import plot as plot
from .report.plotting import show as show
from .support.errors import InputError as InputError

__version__: str
