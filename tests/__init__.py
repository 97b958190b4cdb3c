import os

# Before NumPy loads: the tests run side by side, and its threads would fight them for the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
