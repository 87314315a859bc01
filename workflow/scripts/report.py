import json
from pathlib import Path

from ionmill.workflow.job import running
from ionmill.workflow.report.content import read_section
from ionmill.workflow.report.page import write_report

with running(snakemake):
    sections = [
        read_section(Path(), instrument, captions, snakemake.input.products, snakemake.threads)
        for instrument, captions in json.loads(snakemake.params.captions).items()
    ]
    write_report(sections, json.loads(snakemake.params.configuration), Path(snakemake.output[0]))
