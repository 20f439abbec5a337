"""Population projections by age, sex and origin, stepped to their limit and checked against theory.

The names in `__all__`, among them the module `plot`, are the public interface. All else is private.
"""

from importlib import import_module
from typing import Any

from popstep._version import __version__ as __version__

# Each name is imported on first use, so that a command loads only what it needs.
_EXPORTS = {
    "InputError": "_errors",
    "PopstepWarning": "_errors",
    "Scenario": "scenario.scenario",
    "load": "scenario.scenario",
    "examples": "scenario.examples",
    "new": "scenario.template",
    "inspect": "tables.inspection",
    "project": "engine.project",
    "stationary": "theory.limit",
    "renewal": "theory.renewal",
    "by_arrival_age": "theory.arrival_age",
    "trade_off": "theory.proportional",
    "project_without_age": "theory.ageless",
    "pool_stationary": "theory.heterogeneity",
    "pool_continuum": "theory.heterogeneity",
    "pool_years": "theory.exchange",
    "project_exchange": "theory.exchange",
    "verify": "studies.verify",
    "equivalent": "studies.equivalent",
    "reproduce": "studies.reproduce.papers",
    "summary": "studies.summary",
    "echo": "studies.echo",
    "solve": "studies.solve",
    "sensitivity": "theory.sensitivity",
    "quantiles": "studies.quantiles",
    "export": "output.export",
    "plot": "plot",
    "report": "output.report.page",
}
__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'popstep' has no attribute {name!r}")
    module = import_module(f"popstep.{_EXPORTS[name]}")
    globals()[name] = module if name == _EXPORTS[name] else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
