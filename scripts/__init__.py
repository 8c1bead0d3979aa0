"""Simulated data, and the commands that rebuild the bundled models."""
