"""Random choices, as values that a study file can hold."""

import numpy as np


class Dice:
    def __init__(self, *seed):
        self._rng = np.random.default_rng(seed)

    def chance(self, p=0.5):
        return bool(self._rng.random() < p)

    def between(self, low, high):
        return float(f"{self._rng.uniform(low, high):.6g}")

    def whole(self, low, high):
        """Both ends are included."""
        return int(self._rng.integers(low, high + 1))

    def pick(self, *choices):
        return choices[self.whole(0, len(choices) - 1)]

    def several(self, count, low, high):
        return [self.between(low, high) for _ in range(count)]

    def shares(self, count):
        parts = np.array(self.several(count, 0.3, 1))
        return (parts / parts.sum()).tolist()

    def near(self, value, spread=0.2):
        """A number, or each of a list, times a factor within 1 ± `spread`."""
        if np.ndim(value):
            return [self.near(each, spread) for each in value]
        return float(f"{value * self.between(1 - spread, 1 + spread):.6g}")

    def some(self, p, /, **keys):
        """Each of the keys, with chance p."""
        return {key: value for key, value in keys.items() if self.chance(p)}

    def all_or_none(self, p, /, **keys):
        return keys if self.chance(p) else {}
