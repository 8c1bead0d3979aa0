"""The fitting layer of the large models, on JAX in 64 bits."""
