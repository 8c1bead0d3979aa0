"""The search for a procedure's best numbers."""
