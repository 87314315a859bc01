import json
from pathlib import Path

import pandas as pd

from ionmill.acsm.read.campaign import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.tables import write_csv
from ionmill.workflow.job import running

with running(snakemake) as job:
    runs = read(job.settings(AcsmSettings))
    conflicts = json.loads(runs.attrs.pop("conflicts"))
    job.write(runs, snakemake.output.runs, "ACSM runs as read, merged in time")
    table = pd.DataFrame(conflicts, columns=["time", "kept", "dropped", "differences"])
    write_csv(table, Path(snakemake.output.conflicts), synthetic=job.synthetic)
