"""The built-in estimators. Importing a module registers its kinds."""

from mse.management.estimators import cpue, integrated, lbpa, lbspr, production, shortcut

__all__ = ["cpue", "integrated", "lbpa", "lbspr", "production", "shortcut"]
