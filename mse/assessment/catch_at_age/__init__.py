"""A statistical catch-at-age model with seasonal catches (Orlando and others, 2024)."""
