# The public interface. Whatever is named here keeps working in every later release.

from .errors import HydrostochError, HydrostochWarning, InfeasibleError, InputError
from .flows.droughts import hurst
from .flows.ensemble import Ensemble
from .flows.inspection import inspect_flows
from .flows.record import FlowRecord
from .flows.spectrum import periodogram
from .flows.stationarity import mann_kendall, pettitt
from .forecasting.decomposition import decompose
from .forecasting.hindcasting import hindcast
from .forecasting.independence import anderson_goodman
from .forecasting.markov import MarkovChain
from .forecasting.result import Forecast, forecast
from .forecasting.trend import Trend
from .generators.fitting import fit
from .generators.model import Model
from .generators.validation import validate
from .io.curve_files import read_curve
from .io.ensemble_files import read_ensemble
from .io.flow_files import read_flows
from .io.model_files import load_model
from .io.result_files import read_result
from .io.study import Study, load_study
from .published.cases import reproduce
from .report.saving import save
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
    "Forecast",
    "Hedging",
    "HydrostochError",
    "HydrostochWarning",
    "InfeasibleError",
    "InputError",
    "MarkovChain",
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
    "Trend",
    "Turbine",
    "__version__",
    "anderson_goodman",
    "decompose",
    "firm_power",
    "fit",
    "forecast",
    "hindcast",
    "hurst",
    "inspect_flows",
    "load_model",
    "load_study",
    "mann_kendall",
    "monte_carlo",
    "periodogram",
    "pettitt",
    "read_curve",
    "read_ensemble",
    "read_flows",
    "read_result",
    "reproduce",
    "save",
    "simulate",
    "validate",
]
