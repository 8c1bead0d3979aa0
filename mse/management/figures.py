"""This year's assessment as a user states it: the real data of `mse advise`."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from mse.errors import InputError
from mse.messages import tr
from mse.population.reference import Reference


@dataclass(frozen=True)
class Figures:
    """This year's assessment. Whatever is left out comes from a fit or an operating model."""

    status: float | None = None
    ssb: float | None = None
    b_target: float | None = None
    b_limit: float | None = None
    f: float | None = None
    f_target: float | None = None
    catch_ratio: float | None = None
    #: Last year's fishing days, and last year's catch limit.
    days: float | None = None
    last_catch: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            positive = name in ("b_target", "b_limit", "f_target")
            if value is not None and not (0 <= value < math.inf and (value > 0 or not positive)):
                raise InputError(
                    tr(
                        "{name}: should be a positive number, not {value:g}.",
                        name=_option(name),
                        value=value,
                    )
                )
        if self.status is not None and self.ssb is not None:
            raise InputError(tr("Give the stock as --ssb or as a ratio to its target, not both."))

    def over(self, defaults: "Figures") -> "Figures":
        """These figures, with gaps filled from others."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        if given.keys() & {"status", "ssb"}:
            defaults = replace(defaults, status=None, ssb=None)
        return replace(defaults, **given)

    def reference(self, believed: Reference | None = None) -> Reference:
        """The stated points, and else the believed ones. Any other is NaN."""
        points = {}
        for name in (point.name for point in fields(Reference)):
            stated = getattr(self, name, None)
            unstated = getattr(believed, name) if believed else np.full(1, np.nan)
            points[name] = unstated if stated is None else np.array([float(stated)])
        return Reference(**points)

    def need(self, name: str, why: str) -> float:
        if getattr(self, name) is None:
            raise InputError(tr("{name} is needed {why}.", name=_option(name), why=why))
        return float(getattr(self, name))


def _option(name: str) -> str:
    return f"--{name.replace('_', '-')}"
