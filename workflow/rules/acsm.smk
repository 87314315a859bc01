from ionmill.acsm.present.sources import FIGURES as SOURCES_FIGURES
from ionmill.workflow.plan import exit_on_error

ACSM = plan.config.acsm
ACSM_PRODUCTS = [
    *named("acsm", "nc", "runs", "diagnosis"),
    *named("acsm", "nc csv", "species", "hourly", "daily", "pmf/organics"),
    *named("acsm", "csv", "conflicts", "coverage", "daily_cycles", "files", "rejected"),
    *named("acsm/pmf", "csv", "errors", "weighted_errors", "columns", "left_out"),
    *named("acsm/tables", "csv tex", "table1", "diagnosis", "statistics"),
    plan.file("acsm/pmf/organics.itx"),
]
# Written by the last step that has checks.
ACSM_SUMMARY = plan.files("acsm", "checks.csv", "summary.json")
if ACSM.calibration:
    ACSM_PRODUCTS += plan.files("acsm", "calibration.nc", "calibrations.csv")
    ACSM_PRODUCTS += named("acsm/tables", "csv tex", "calibration")
if ACSM.valve_switching:
    ACSM_PRODUCTS += named("acsm", "nc csv", "switching")
    ACSM_PRODUCTS += named("acsm/tables", "csv tex", "switching")
if ACSM.logbook:
    ACSM_PRODUCTS += plan.files("acsm", "logbook.csv")
if ACSM.external:
    ACSM_PRODUCTS += plan.files("acsm", "external.nc", "closure.nc", "closure.csv")
if ACSM.ebas:
    ACSM_PRODUCTS += [plan.file("acsm/level2.nc"), directory(plan.file("acsm/ebas"))]
if ACSM.ebas and plan.is_main_process:
    from ionmill.acsm.ebas import look_ahead

    with exit_on_error():
        look_ahead(ACSM)
if ACSM.sources:

    include: "acsm_sources.smk"

    ACSM_LATER = SOURCES_PRODUCTS + ACSM_SUMMARY
    ACSM_OMITTED = [] if ACSM.sources.window_days else ["rolling_profiles"]

else:
    ACSM_PRODUCTS += ACSM_SUMMARY
    ACSM_LATER = []
    ACSM_OMITTED = SOURCES_FIGURES
if not ACSM.external:
    ACSM_OMITTED = [*ACSM_OMITTED, "closure"]
ACSM_KEYS = [key for key in every_key("acsm") if key != "sources"]
ACSM_FIGURES = figure_files("acsm", ACSM_OMITTED)
PRODUCTS += ACSM_PRODUCTS + ACSM_LATER + ACSM_FIGURES

if plan.config.simulate:

    rule acsm_simulate:
        input:
            plan.stamp("acsm_simulate", seed=plan.config.simulate.seed),
        output:
            directory(plan.file("simulated/acsm")),
        log:
            plan.file("logs/acsm_simulate.log"),
        benchmark:
            plan.file("logs/acsm_simulate.tsv")
        conda:
            ENVIRONMENT
        resources:
            mem_mb=500,
            runtime=5,
        params:
            script=plan.script("acsm_simulate"),
        shell:
            RUN_SCRIPT


rule acsm_quantify:
    input:
        plan.simulated("acsm"),
        plan.stamp("acsm_quantify", *ACSM_KEYS, summarises=not ACSM.sources),
    output:
        ACSM_PRODUCTS,
    log:
        plan.file("logs/acsm_quantify.log"),
    benchmark:
        plan.file("logs/acsm_quantify.tsv")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda wildcards, attempt: attempt * acsm_megabytes(ACSM.data),
        runtime=40,
    params:
        script=plan.script("acsm_quantify"),
    shell:
        RUN_SCRIPT


rule acsm_draw:
    input:
        ACSM_PRODUCTS,
        ACSM_LATER,
        plan.stamp("acsm_draw"),
    output:
        ACSM_FIGURES,
    log:
        plan.file("logs/acsm_draw.log"),
    benchmark:
        plan.file("logs/acsm_draw.tsv")
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=lambda wildcards, threads: threads * (500 + acsm_megabytes(ACSM.data) // 10),
        runtime=10,
    params:
        script=plan.script("acsm_draw"),
    shell:
        RUN_SCRIPT
