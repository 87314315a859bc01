from pathlib import Path

import xarray as xr

from ionmill.common.provenance import rejections
from ionmill.common.tables import write_csv, write_rejected
from ionmill.errors import NoUsableInputError
from ionmill.sam.present import evidence_tables
from ionmill.sam.present.paper_tables import paper_tables
from ionmill.sam.present.summary import summarise
from ionmill.sam.present.tables import experiment_table, interval_table, mixing_ratio_table
from ionmill.workflow.job import running

with running(snakemake) as job:
    given, made = snakemake.input, snakemake.output
    level2, scans, results = map(job.read, (given.level2, given.scans, given.results))
    # Simulated calibration runs mark Tables 1 and 2, but not results that do not use them.
    synthetic = job.synthetic
    calibration = job.read(given.calibration[0]) if given.calibration else xr.Dataset()
    rejected = rejections(level2, results, calibration)
    if "vmr" not in level2 and "vmr" not in results:
        problem = "sam.archive holds no usable level 1A, 1B or 2 file of an atmospheric experiment"
        raise NoUsableInputError(problem, rejected)
    tables = {
        "mixing_ratios": mixing_ratio_table(level2, results),
        "experiments": experiment_table(results),
        "intervals": interval_table(scans),
        "readings": evidence_tables.readings_table(results),
        "evidence": evidence_tables.evidence_table(results),
        "co2": evidence_tables.co2_table(results),
        "closure": evidence_tables.closure_table(level2, results),
        "detector": evidence_tables.detector_table(scans),
        "traces": evidence_tables.trace_table(scans),
    }
    for name, rows in tables.items():
        write_csv(rows, Path(made[name]), synthetic=synthetic)
    for name, table in paper_tables(results, calibration).items():
        table.write(Path(made.paper[0]).with_stem(name), synthetic=job.synthetic)
    write_rejected(rejected, Path(made.rejected))
    job.write_summary(summarise(level2, scans, results), made.summary)
