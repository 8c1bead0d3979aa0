"""How kernels are compiled, and kept from one run to the next where that is possible."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from mse.sources import hash_with_imports


class _ForgivingCache(FunctionCache):
    """A cache that is damaged, or cannot be written, costs a compilation and nothing more."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba stamps a kernel with its own file alone. The machine code also holds the helpers
        # and constants of other files, so a change to any of those must compile it again.
        stamp = hash_with_imports(Path(function.__code__.co_filename))
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import all its compiler, and SciPy's BLAS, which takes half a second.
        # Compiled code needs only the runtime, and a compilation fetches the rest for itself.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _compiler(**options: Any) -> Callable[..., Any]:
    def compiled(function: Callable[..., Any]) -> Any:
        dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
        with suppress(RuntimeError, OSError):  # Numba found no folder that it may write to
            dispatcher._cache = _ForgivingCache(function)
        return dispatcher

    return compiled


kernel = _compiler()
#: For code that makes and returns no array. It counts no references, which every slice would
#: otherwise do with a lock on the memory bus.
bare_kernel = _compiler(_nrt=False)
INLINE: Any = {"_nrt": False, "forceinline": True}
inlined = _compiler(**INLINE)
