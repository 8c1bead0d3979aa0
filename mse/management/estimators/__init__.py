"""The built-in estimators. Importing a module registers its kinds."""

from mse.management.estimators import cpue, lbpa, shortcut

__all__ = ["cpue", "lbpa", "shortcut"]
