"""Loads and checks operating models, procedures and experiments."""
