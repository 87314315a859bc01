from pathlib import Path

from ionmill.acsm.aggregate import aggregate, daily_cycles
from ionmill.acsm.check.diagnose import diagnose
from ionmill.acsm.present.summary import summarise
from ionmill.acsm.present.tables import diagnosis_table, means_table, statistics_table, write_table
from ionmill.acsm.read import files_table
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import rejections
from ionmill.common.tables import with_failed_checks, write_csv, write_rejected
from ionmill.workflow.job import running

with running(snakemake) as job:
    settings, given, output = job.settings(AcsmSettings), snakemake.input, snakemake.output
    species = job.read(given.species)
    for period in ("hour", "day"):
        means = aggregate(species, period)
        job.write(means, output[period][0], f"ACSM species, mean of each {period}")
        write_csv(means_table(means), Path(output[period][1]), synthetic=job.synthetic)
    cycles = with_failed_checks(daily_cycles(species), job.checks, "species")
    write_csv(cycles, Path(output.cycles), synthetic=job.synthetic)
    statistics = statistics_table(species, settings)
    write_table(statistics, Path(output.statistics[0]), synthetic=job.synthetic)

    diagnosis = diagnose(species, settings)
    job.write(diagnosis, output.diagnosis, "Diagnosis of ACSM chloride")
    write_table(diagnosis_table(diagnosis), Path(output.findings[0]), synthetic=job.synthetic)

    calibration, switching = (
        job.read(path) if (path := given.get(name)) else None
        for name in ("calibration", "switching")
    )
    # The matrix is opened for its notes alone.
    with job.read(given.runs, lazy=True) as runs, job.read(given.matrix, lazy=True):
        rejected = rejections(runs, calibration, switching)
        write_rejected(rejected, Path(output.rejected))
        write_csv(files_table(runs), Path(output.files), synthetic=job.synthetic)
        summary = summarise(species, diagnosis, calibration, switching, len(rejected), runs)
    job.write_summary(summary, output.summary)
