"""Indicators, scores and tuning."""
