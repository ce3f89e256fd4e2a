"""Multi-robot mapping that stays right when some robots' sensors lie.

These names are the public library. Everything in the sub-packages is internal.
"""

from safe_ros.errors import InputError
from safe_ros.field.resilience import Resilience, check
from safe_ros.field.team import Agent, Team
from safe_ros.field.weights import Weights
from safe_ros.ros.mesh.supervisor import mesh
from safe_ros.settings.scenario import load_scenario
from safe_ros.simulation.attacks import Target
from safe_ros.simulation.run import simulate
from safe_ros.simulation.scoring import Result

__version__ = "0.3.0"

__all__ = [
    "Agent",
    "InputError",
    "Resilience",
    "Result",
    "Target",
    "Team",
    "Weights",
    "check",
    "load_scenario",
    "mesh",
    "simulate",
]
