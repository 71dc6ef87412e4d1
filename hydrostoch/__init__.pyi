# The public interface. Whatever is named here keeps working in every later release.

from .errors import HydrostochError, HydrostochWarning, InfeasibleError, InputError
from .flows.ensemble import Ensemble
from .flows.record import FlowRecord
from .generators.fitting import fit
from .generators.model import Model
from .io.curve_files import read_curve
from .io.flow_files import read_flows
from .io.study import Study, load_study
from .published.cases import reproduce
from .reservoir.curves import Column, EfficiencyCurve, StorageCurve, TailwaterCurve
from .reservoir.description import Hedging, Operation, Plant, Reservoir
from .reservoir.fields import Monthly
from .reservoir.run import Run
from .reservoir.simulation import firm_power, simulate
from .reservoir.turbine import Turbine
from .risk.driver import monte_carlo
from .risk.result import Risk
from .version import __version__

__all__ = [
    "Column",
    "EfficiencyCurve",
    "Ensemble",
    "FlowRecord",
    "Hedging",
    "HydrostochError",
    "HydrostochWarning",
    "InfeasibleError",
    "InputError",
    "Model",
    "Monthly",
    "Operation",
    "Plant",
    "Reservoir",
    "Risk",
    "Run",
    "StorageCurve",
    "Study",
    "TailwaterCurve",
    "Turbine",
    "__version__",
    "firm_power",
    "fit",
    "load_study",
    "monte_carlo",
    "read_curve",
    "read_flows",
    "reproduce",
    "simulate",
]
