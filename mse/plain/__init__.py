"""The whole model in plain NumPy: a second statement of the method, to check the engine against.

Read `schedules`, `stocks`, `fishing`, `rules`, `manager` and `loop`, in that order. Nothing here is
imported from the rest of `mse`. The last axis of every array is the replicate, and it has length 1
where all replicates are alike.
"""

from mse.plain.model import OperatingModel
from mse.plain.values import NotCovered

__all__ = ["NotCovered", "OperatingModel"]
