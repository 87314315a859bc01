"""Every measurement of speed, each in a process of its own whose libraries use one core."""

import os
import subprocess
import sys

PARTS = (
    "dfms_read",
    "dfms_fit",
    "dfms_workflow",
    "dfms_results",
    "acsm_campaign",
    "acsm_station",
    "small_runs",
    "sam_evolved_gas",
    "pmf_speed",
)

for name in sys.argv[1:] or PARTS:
    one_core = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run(
        [sys.executable, "-m", f"benchmarks.{name}"], env=os.environ | one_core, check=True
    )
