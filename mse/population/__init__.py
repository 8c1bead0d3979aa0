"""Biology, per-recruit analysis, recruitment, fleets and the population kernels."""
