"""`python -m benchmarks [suite ...]`"""

import importlib
import os
import platform
import sys

SUITES = ("engine", "peers", "service", "imports", "batches", "load", "jobs", "fleet", "plan", "shelf", "accuracy")

if unknown := set(sys.argv[1:]) - set(SUITES):
    sys.exit(f"No such suite: {', '.join(unknown)}. There are: {', '.join(SUITES)}.")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for suite in sys.argv[1:] or SUITES:
    module = importlib.import_module(f"benchmarks.{suite}")
    print(f"\n{module.__doc__.splitlines()[0]}", flush=True)
    module.run()
