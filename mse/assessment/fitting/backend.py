"""JAX, set to 64 bits and to keep what it compiles. Every use of JAX comes through here."""

import platformdirs

from mse.errors import InputError

INSTALL = (
    "This needs the 'assess' extra (JAX and NumPyro). In the fishery-mse folder, run: "
    'pip install ".[assess]"'
)

try:
    import jax
    import jax.numpy as jnp
except ImportError:
    raise InputError(INSTALL) from None

__all__ = ["jax", "jnp"]

jax.config.update("jax_enable_x64", True)
if jax.config.values["jax_compilation_cache_dir"] is None:
    _cache = platformdirs.user_cache_path("fishery-mse", appauthor=False) / "jax"
    jax.config.update("jax_compilation_cache_dir", str(_cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
