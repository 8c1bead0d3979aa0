"""Figures of a result, and of fits."""
