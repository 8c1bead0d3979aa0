"""Observation, estimators, control rules and implementation."""
