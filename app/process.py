"""What each of Remnant's own processes sets before it starts work."""

import gc
import io
import os
import sys

_LARGE_BLOCK = 8 * 2**20  # Bytes. More than the arrays that one step of a fit makes.


def prepare() -> None:
    # The matrices are small, so more threads would only fight the server for its cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # A batch makes many objects and no cycles. At the default of 700, a tenth of an import goes on looking for them.
    gc.set_threshold(20_000)
    # glibc hands freed memory back at once, and must fetch it again for the next array: a quarter of a fit's time.
    # Once it has freed a large block, it keeps up to twice that size at hand. See M_MMAP_THRESHOLD in mallopt(3).
    bytes(_LARGE_BLOCK)
    # A console in a legacy code page cannot show every name.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def prepare_to_serve() -> None:
    gc.freeze()  # Or each full collection would walk the libraries' objects, and stall a request.
    sys.setswitchinterval(0.001)  # A long request then lets short ones through sooner.
