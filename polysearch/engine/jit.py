"""The decorators that compile everything in the engine."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

from polysearch.engine.linking import register

# A row of a structured array. Kernels pass these, since a row is one pointer with no reference count.
Record = Any

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _digest(folder: Path) -> str:
    sources = sorted({*Path(__file__).parent.glob("*.py"), *folder.glob("*.py")})
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk.

    numba's cache does not notice edits to callees in other files. Cache files are named after the function, so its name
    gets a digest of this folder's sources and of its own folder's.
    """
    function.__qualname__ += "_" + _digest(Path(str(sys.modules[function.__module__].__file__)).parent)
    try:
        return numba.njit(function, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError:  # nowhere to write a cache
        return numba.njit(function, nogil=True, **_OPTIONS)


def step(function: Callable[..., Any]) -> Any:
    """Mark a function that only compiled code calls."""
    register(function, always_inline=False)
    return function


def inline(function: Callable[..., Any]) -> Any:
    """Like `step`, and always merged into its callers."""
    register(function, always_inline=True)
    return function
