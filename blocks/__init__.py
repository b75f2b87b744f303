"""What a loop is made of. Also a bdsim toolbox: `BDSim(packages="hotloop")`."""

from ._arithmetic import Gain, Sum
from ._function import Function
from ._levels import Constant, Step
from ._operating_point import with_operating_point
from ._pid import PID
from .actuator import Actuator
from .changing_plant import ChangingPlant
from .continuous_plant import ContinuousPlant
from .controller import Controller
from .core import aliases as _aliases
from .core.base import Block
from .core.declarations import Role
from .core.ports import Kind, Port
from .core.version import __version__ as __version__
from .delay import Delay
from .error import TrackingError
from .filter import PredictionErrorFilter
from .fixed import FixedGains
from .function_plants import NonlinearPlant, ODEPlant
from .gradient import GradientTuner
from .hedge import GainHedge
from .hidden_layer import HiddenLayer
from .high_order import HighOrderTuner
from .integral import IntegralAction
from .least_squares import LeastSquaresTuner
from .modifications import (
    BallProjection,
    BoxProjection,
    DeadZone,
    EModification,
    Freeze,
    Modification,
    SigmaModification,
    Update,
)
from .numerics.certificates import Certificate, certify, max_gamma
from .numerics.features import Bias, Polynomial, RadialBasis
from .observer import Observer
from .plant import Plant
from .reference import ReferenceModel
from .regressor import Regressor
from .routing import Select, Stack
from .samples import Samples, Schedule
from .sensor import Sensor, WhiteNoise
from .supervisor import Supervisor
from .transfer_function import TransferFunction
from .tuner import TunerBlock
from .unwrap import Unwrap
from .waves import Sine, Square

__all__ = [
    "PID",
    "Actuator",
    "BallProjection",
    "Bias",
    "Block",
    "BoxProjection",
    "Certificate",
    "ChangingPlant",
    "Constant",
    "ContinuousPlant",
    "Controller",
    "DeadZone",
    "Delay",
    "EModification",
    "FixedGains",
    "Freeze",
    "Function",
    "Gain",
    "GainHedge",
    "GradientTuner",
    "HiddenLayer",
    "HighOrderTuner",
    "IntegralAction",
    "Kind",
    "LeastSquaresTuner",
    "Modification",
    "NonlinearPlant",
    "ODEPlant",
    "Observer",
    "Plant",
    "Polynomial",
    "Port",
    "PredictionErrorFilter",
    "RadialBasis",
    "ReferenceModel",
    "Regressor",
    "Role",
    "Samples",
    "Schedule",
    "Select",
    "Sensor",
    "SigmaModification",
    "Sine",
    "Square",
    "Stack",
    "Step",
    "Sum",
    "Supervisor",
    "TrackingError",
    "TransferFunction",
    "TunerBlock",
    "Unwrap",
    "Update",
    "WhiteNoise",
    "certify",
    "max_gamma",
    "with_operating_point",
]

_aliases.answer_to_old_names(__name__)
