import hashlib

from ionmill.common.layout import instruments_in
from ionmill.common.resources import PACKAGE

REPORT_TEMPLATES = sorted((PACKAGE / "workflow" / "report" / "templates").iterdir())
REPORT_STAMP = plan.stamp(
    "report",
    configuration={key: value for key, value in plan.resolved.items() if value},
    captions=CAPTIONS,
    others=[name for name in instruments_in(plan.folder) if name not in plan.instruments],
    template=hashlib.sha256(b"".join(map(Path.read_bytes, REPORT_TEMPLATES))).hexdigest(),
)


rule report:
    input:
        PRODUCTS,
        REPORT_STAMP,
    output:
        plan.file("report.html"),
    log:
        plan.file("logs/report.log"),
    benchmark:
        plan.file("logs/report.tsv")
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        script=plan.script("report"),
    shell:
        RUN_SCRIPT
