"""Generalised depletion models (Roa-Ureta)."""
