"""Fisheries management strategy evaluation.

result = mse.run("pomada-industrial")
mse.verdict(result)
mse.plot.kobe(result)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mse.errors import InputError
from mse.loading import loading
from mse.version import __version__

if TYPE_CHECKING:
    from mse import plot
    from mse.api.advising import advise
    from mse.api.assessing import cpue, fit
    from mse.api.auditing import audit
    from mse.api.checking import check
    from mse.api.conditioning import condition
    from mse.api.extending import (
        Estimate,
        Estimator,
        Observations,
        Rule,
        estimator,
        indicator,
        rule,
    )
    from mse.api.managing import calibrate, tune
    from mse.api.monitoring import monitor
    from mse.api.running import (
        indicators,
        rank,
        run,
        scores,
        value_of_information,
        verdict,
        write_report,
    )
    from mse.api.searching import search
    from mse.api.serving import serve_workshop
    from mse.simulation.result import open_result
    from mse.study.catalogue import list_studies, new_study

#: Where each public name lives. It is imported at first use, so a command loads only its own.
_HOMES = {
    "api.assessing": ("cpue", "fit"),
    "api.auditing": ("audit",),
    "api.checking": ("check",),
    "api.conditioning": ("condition",),
    "api.extending": (
        "Estimate",
        "Estimator",
        "Observations",
        "Rule",
        "estimator",
        "indicator",
        "rule",
    ),
    "api.advising": ("advise",),
    "api.monitoring": ("monitor",),
    "api.managing": ("calibrate", "tune"),
    "api.running": (
        "indicators",
        "rank",
        "run",
        "scores",
        "value_of_information",
        "verdict",
        "write_report",
    ),
    "api.searching": ("search",),
    "api.serving": ("serve_workshop",),
    "simulation.result": ("open_result",),
    "study.catalogue": ("list_studies", "new_study"),
}
__all__ = [
    "Estimate",
    "Estimator",
    "InputError",
    "Observations",
    "Rule",
    "__version__",
    "advise",
    "audit",
    "calibrate",
    "check",
    "condition",
    "cpue",
    "estimator",
    "fit",
    "indicator",
    "indicators",
    "list_studies",
    "monitor",
    "new_study",
    "open_result",
    "plot",
    "rank",
    "rule",
    "run",
    "scores",
    "search",
    "serve_workshop",
    "tune",
    "value_of_information",
    "verdict",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("mse.plot")
    for home, names in _HOMES.items():
        if name in names:
            with loading():
                return getattr(import_module(f"mse.{home}"), name)
    raise AttributeError(f"module 'mse' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
