import json

from ionmill.sam.read.archive import count_inputs
from ionmill.workflow.freshness.records import stamp_path
from ionmill.workflow.plan import exit_on_error


def sam_inputs(settings):
    """How many files of each kind the archive holds. Only the main process walks it."""
    if not plan.is_main_process:
        return json.loads((plan.folder / stamp_path("sam_draw")).read_bytes())["inputs"]
    if plan.config.simulate or not settings.archive.exists():
        return {"level1": 1, "level2": 1, "evolved_gas": 1}
    with exit_on_error():
        return count_inputs(settings.archive, settings.evolved_gas.temperature_column)


def sam_figures_without_input(level1, level2, evolved_gas):
    has_input = {
        ("seasons", "mission"): level1 or level2,
        ("closure",): level1 and level2,
        ("intervals",): level1,
        ("spectra", "m22_correction"): level1 or SAM_CALIBRATION,
        ("thermograms", "releases"): evolved_gas or not (level1 or level2),
    }
    return [name for names, has in has_input.items() if not has for name in names]


SAM_INPUTS = sam_inputs(plan.config.sam)
SAM_CALIBRATION = bool(plan.config.sam.calibration)
SAM_PRODUCTS = [
    *named("sam", "nc", "level2", "signals", "scans", "mixing_ratios"),
    *(plan.files("sam", "calibration.nc", "constants.yaml") if SAM_CALIBRATION else []),
    *named("sam", "csv", "mixing_ratios", "experiments", "intervals", "rejected", "checks"),
    *named("sam", "csv", "readings", "evidence", "co2", "closure", "detector", "traces"),
    *plan.files(
        "sam", "thermograms.nc", "evolved_gas.nc", "evolved_gas.csv", "evolved_gas_runs.csv"
    ),
    *named("sam/tables", "csv tex", "table1", "table2", "table3"),
    plan.file("sam/summary.json"),
]
SAM_FIGURES = figure_files("sam", sam_figures_without_input(**SAM_INPUTS))
PRODUCTS += SAM_PRODUCTS + SAM_FIGURES

if plan.config.simulate:

    rule sam_simulate:
        input:
            plan.stamp("sam_simulate", seed=plan.config.simulate.seed),
        output:
            directory(plan.file("simulated/sam")),
        log:
            plan.file("logs/sam_simulate.log"),
        benchmark:
            plan.file("logs/sam_simulate.tsv")
        conda:
            ENVIRONMENT
        resources:
            mem_mb=500,
            runtime=5,
        params:
            script=plan.script("sam_simulate"),
        shell:
            RUN_SCRIPT


rule sam_retrieve:
    input:
        plan.simulated("sam"),
        plan.stamp("sam_retrieve", *every_key("sam")),
    output:
        SAM_PRODUCTS,
    log:
        plan.file("logs/sam_retrieve.log"),
    benchmark:
        plan.file("logs/sam_retrieve.tsv")
    conda:
        ENVIRONMENT
    threads: min(4, 1 + SAM_INPUTS["evolved_gas"] // 8)
    resources:
        mem_mb=1500,
        runtime=30,
    params:
        script=plan.script("sam_retrieve"),
    shell:
        RUN_SCRIPT


rule sam_draw:
    input:
        SAM_PRODUCTS,
        plan.stamp("sam_draw", inputs=SAM_INPUTS),
    output:
        SAM_FIGURES,
    log:
        plan.file("logs/sam_draw.log"),
    benchmark:
        plan.file("logs/sam_draw.tsv")
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=lambda wildcards, threads: 500 * threads,
        runtime=10,
    params:
        script=plan.script("sam_draw"),
    shell:
        RUN_SCRIPT
