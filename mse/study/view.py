"""One assessment of a stock with its real history: all that managers know of it."""

from dataclasses import dataclass
from pathlib import Path

from mse.management.past import Past
from mse.notices import Notice
from mse.population.model import Assessed
from mse.population.model_spec import ModelSpec
from mse.study.joining import Joint


@dataclass(frozen=True, eq=False)
class View:
    """It is built before any truth, and scenarios that share it get the same advice from the same
    data."""

    path: Path
    #: The file's own values, with no draw, and the stock that they make.
    spec: ModelSpec
    assessed: Assessed
    past: Past
    #: Where each index's history meets its future.
    joints: dict[str, Joint]

    @property
    def notices(self) -> list[Notice]:
        filled_in = self.past.observed.notices if self.past.observed else ()
        of_tables = *self.past.notices, *filled_in
        return [*of_tables, *(n for joint in self.joints.values() for n in joint.notices)]
