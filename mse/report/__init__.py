"""Figures, the workshop page and their translations."""
