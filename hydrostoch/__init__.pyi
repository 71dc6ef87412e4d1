# The public interface. Whatever is named here keeps working in every later release.

from .errors import HydrostochError, HydrostochWarning, InfeasibleError, InputError
from .flows.daily_record import DailyRecord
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
from .forecasting.predictors import Predictors
from .forecasting.result import Forecast, forecast
from .forecasting.trend import Trend
from .generators.extension.extending import extend
from .generators.fitting import fit
from .generators.model import Model
from .generators.validation import validate
from .io.curve_files import read_curve, read_tailwater
from .io.ensemble_files import read_ensemble
from .io.flow_files import read_flows
from .io.model_files import load_model
from .io.policy_files import load_policy
from .io.predictor_files import read_predictors
from .io.result_files import read_result
from .io.study import Study, load_study
from .published.cases import reproduce
from .report.saving import save
from .reservoir.analysis.firm.outputs import firm_power, firm_yield
from .reservoir.analysis.observations.comparison import Comparison, compare
from .reservoir.analysis.observations.inference import infer_inflow
from .reservoir.analysis.observations.replaying import replay
from .reservoir.analysis.rules.drawdown import drawdown_policies
from .reservoir.analysis.rules.experiments import by_start_month, carry_over
from .reservoir.analysis.rules.rule_curves import derive_rule_curves
from .reservoir.analysis.simulating.run import Run
from .reservoir.analysis.simulating.simulation import simulate, simulate_steps
from .reservoir.analysis.sizing.capacity import required_capacity, sequent_peak
from .reservoir.analysis.sizing.plant_sizing import size_plant
from .reservoir.analysis.sizing.storage_yield import size
from .reservoir.description.curve_fitting import fit_curve
from .reservoir.description.curves import Column, EfficiencyCurve, StorageCurve, TailwaterCurve
from .reservoir.description.demands import Demand
from .reservoir.description.formulas.formula import Formula
from .reservoir.description.links import Link, Pump
from .reservoir.description.nodes import Node
from .reservoir.description.observed import Observed
from .reservoir.description.operation import Band, Hedging, Operation
from .reservoir.description.plant import Plant
from .reservoir.description.reservoir import Reservoir
from .reservoir.description.series import Dated, Monthly
from .reservoir.description.stages import Staged, Stages
from .reservoir.description.system import System
from .reservoir.description.turbine import Turbine
from .reservoir.description.yearly import Yearly
from .risk.driver import monte_carlo, sweep
from .risk.outlooks import outlook
from .risk.result import Risk
from .risk.sensitivity import compare_generators
from .risk.stress import stress_test
from .scheduling.backtesting import backtest
from .scheduling.correction import correction
from .scheduling.demand import Thermal
from .scheduling.hydro_thermal import hydro_thermal
from .scheduling.load_following import follow_load
from .scheduling.planning import plan
from .scheduling.policies.optimizing import optimize
from .scheduling.policies.result import Policy
from .scheduling.result import Schedule
from .version import __version__

__all__ = [
    "Band",
    "Column",
    "Comparison",
    "DailyRecord",
    "Dated",
    "Demand",
    "EfficiencyCurve",
    "Ensemble",
    "FlowRecord",
    "Forecast",
    "Formula",
    "Hedging",
    "HydrostochError",
    "HydrostochWarning",
    "InfeasibleError",
    "InputError",
    "Link",
    "MarkovChain",
    "Model",
    "Monthly",
    "Node",
    "Observed",
    "Operation",
    "Plant",
    "Policy",
    "Predictors",
    "Pump",
    "Reservoir",
    "Risk",
    "Run",
    "Schedule",
    "Staged",
    "Stages",
    "StorageCurve",
    "Study",
    "System",
    "TailwaterCurve",
    "Thermal",
    "Trend",
    "Turbine",
    "Yearly",
    "__version__",
    "anderson_goodman",
    "backtest",
    "by_start_month",
    "carry_over",
    "compare",
    "compare_generators",
    "correction",
    "decompose",
    "derive_rule_curves",
    "drawdown_policies",
    "extend",
    "firm_power",
    "firm_yield",
    "fit",
    "fit_curve",
    "follow_load",
    "forecast",
    "hindcast",
    "hurst",
    "hydro_thermal",
    "infer_inflow",
    "inspect_flows",
    "load_model",
    "load_policy",
    "load_study",
    "mann_kendall",
    "monte_carlo",
    "optimize",
    "outlook",
    "periodogram",
    "pettitt",
    "plan",
    "read_curve",
    "read_ensemble",
    "read_flows",
    "read_predictors",
    "read_result",
    "read_tailwater",
    "replay",
    "reproduce",
    "required_capacity",
    "save",
    "sequent_peak",
    "simulate",
    "simulate_steps",
    "size",
    "size_plant",
    "stress_test",
    "sweep",
    "validate",
]
