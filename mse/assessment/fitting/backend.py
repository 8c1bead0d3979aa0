"""JAX, set to 64 bits. Every use of JAX comes through here."""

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
