"""An assessment becomes an operating model, with a file for each source. None needs JAX."""
