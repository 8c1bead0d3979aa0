"""Assessments made by other programs, and life history alone, as studies that are ready to run."""
