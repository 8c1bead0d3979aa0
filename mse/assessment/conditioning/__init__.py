"""A fit becomes an operating model. None of this needs JAX."""
