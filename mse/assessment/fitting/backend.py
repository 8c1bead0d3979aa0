"""JAX, set to 64 bits and to keep what it compiles. Every use of JAX comes through here."""

import platformdirs

from mse.errors import InputError
from mse.messages import template, tr

INSTALL = template(
    "This needs the 'assess' extra (JAX and NumPyro). In the fishery-mse folder, run: "
    'pip install ".[assess]"'
)


def not_loaded(package: str, error: Exception) -> InputError:
    """A package that is absent needs installing. One that is there has some other trouble."""
    if isinstance(error, ModuleNotFoundError) and (error.name or str(error)) == package:
        return InputError(tr(INSTALL))
    return InputError(
        tr(
            "{package} is installed, but did not load: {kind}: {error}\nOn Windows, that usually "
            "means that the Microsoft Visual C++ Redistributable is missing: install it, and try "
            "again.",
            package=package,
            kind=type(error).__name__,
            error=error,
        )
    )


try:
    import jax
    import jax.numpy as jnp
except Exception as error:
    raise not_loaded("jax", error) from None

__all__ = ["jax", "jnp"]

jax.config.update("jax_enable_x64", True)
if jax.config.values["jax_compilation_cache_dir"] is None:
    _cache = platformdirs.user_cache_path("fishery-mse", appauthor=False) / "jax"
    jax.config.update("jax_compilation_cache_dir", str(_cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
