"""Length-based pseudo-cohort analysis (Canales, Punt and Mardones)."""
