"""Compiling the loops that arrays cannot express, and keeping the result between runs."""

import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from platformdirs import user_cache_path

F = TypeVar("F", bound=Callable[..., Any])
Record = Any
"""One element of a structured array, whose fields are attributes."""
Records = Any

# Numba does not notice a change in another file's function or constant, so each version of them has its own folder.
_SOURCES = sorted((Path(__file__).parents[1] / "monitoring" / "stages").glob("*.py"))
_INSTALLATION = f"{__file__} {sys.version} {numba.__version__}".encode()
_VERSION = hashlib.sha256(b"".join([_INSTALLATION, *(each.read_bytes() for each in _SOURCES)])).hexdigest()[:16]
CACHE = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("remnant")) / _VERSION
numba.config.CACHE_DIR = str(CACHE)  # type: ignore[attr-defined]


def _compiled(function: F, *, may_allocate: bool) -> F:
    is_private = function.__name__.startswith("_")
    options: Any = {"_nrt": may_allocate, "no_cpython_wrapper": is_private, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(cache=not is_private, error_model="numpy", **options)(function))


def kernel(function: F) -> F:
    """Compile it at its first call. Division by zero gives infinity or NaN, as in NumPy.

    It can make no array, which spares counting the references to those that it is given. Python cannot call one
    whose name is private.
    """
    return _compiled(function, may_allocate=False)


def allocating_kernel(function: F) -> F:
    """A `kernel` that may make arrays."""
    return _compiled(function, may_allocate=True)


def records_from(data: bytes | bytearray, like: Records) -> Records:
    """A structured array that can be written to."""
    return np.frombuffer(bytearray(data), like.dtype)


def copy_records(records: Records) -> Records:
    """NumPy would copy them field by field."""
    return records_from(records.tobytes(), records)
