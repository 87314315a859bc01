import hashlib
import json

from ionmill.common.resources import PACKAGE

REPORT_TEMPLATES = sorted((PACKAGE / "workflow" / "report" / "templates").iterdir())


rule report:
    input:
        products=PRODUCTS,
        figures=[file for instrument in plan.instruments for file in plan.figures(instrument)],
    output:
        "report.html",
    log:
        "logs/report.log",
    benchmark:
        "logs/report.tsv"
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=600,
        runtime=5,
    params:
        job=plan.job("report"),
        configuration=plan.resolved_configuration,
        captions=lambda wildcards: json.dumps(
            {name: plan.captions(name) for name in plan.instruments}
        ),
        template=hashlib.sha256(b"".join(map(Path.read_bytes, REPORT_TEMPLATES))).hexdigest(),
    script:
        "../scripts/report.py"
