"""Speed and memory against peers, on one core. Run one with `python -m benchmarks.NAME`."""

import os

# numpy reads these when it is first imported.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
