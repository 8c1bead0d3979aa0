"""Fitted models, and the operating models that are conditioned on them."""
