"""The integrated, length-based statistical model (MESTOCK, by Canales)."""
