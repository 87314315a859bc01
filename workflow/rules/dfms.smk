from ionmill.workflow.dfms_plan import checked_chunks

DFMS = plan.config.dfms
DFMS_CHUNKS = checked_chunks(plan)
# The settings that decide how a readout becomes peak areas.
DFMS_FITTING = ("fit", "ions", "masses", "offset_pixels", "survey")
DFMS_GAINS = ("gain_steps", "pixel_gain", "date_order", "source", "read")
DFMS_GAINS += ("gain_epoch_days", "twin_quality")
DFMS_FLAGGING = ("geometry", "pointing", "flags", "excluded_periods", "background", "date_order")
DFMS_SHOWING = ("ratios", "periods", "bins", "plot_ions", "average", "literature")

for chunk, periods in DFMS_CHUNKS.items():
    plan.stamp("dfms_read", "archive", "read", chunk=chunk, periods=periods)
    plan.stamp("dfms_fit", *DFMS_FITTING, chunk=chunk)

DFMS_SPECTRA = plan.files("dfms/spectra", *DFMS_CHUNKS)
DFMS_CALIBRATION = named("dfms", "nc", "gains", "calibration")
DFMS_RATES = named("dfms", "nc", "fits", "example_spectra", "geometry", "ion_rates")
DFMS_RESULTS = [
    *named("dfms", "nc csv", "ratios", "ions", *(["densities"] if DFMS.sensitivities else [])),
    *named("dfms", "nc csv", "binned_ratios"),
    *named("dfms", "nc", "pairs", "ion_series"),
    *named("dfms", "csv", "error_budget", "moving_average", "passed_over", "checks"),
    *named("dfms", "csv", "constancy", "gain_steps", "pixel_gain"),
    *named("dfms/tables", "csv tex", "table2", "table3", "table4", "tableA1"),
    plan.file("dfms/summary.json"),
]
DFMS_FILLED = {
    "binned_ratios": DFMS.periods or DFMS.bins != type(DFMS.bins)(),
    "mean_spectrum": DFMS.survey,
    "densities": DFMS.sensitivities,
    "ions": DFMS.survey or DFMS.plot_ions or DFMS.ratios,
}
DFMS_FIGURES = figure_files("dfms", [name for name, filled in DFMS_FILLED.items() if not filled])
DFMS_PAGES = plan.files("dfms", "pooled") if DFMS.survey or DFMS.ions or DFMS.masses else []
PRODUCTS += DFMS_CALIBRATION + DFMS_RATES + DFMS_RESULTS + DFMS_FIGURES + DFMS_PAGES
PRODUCTS += plan.files("dfms", "rejected.csv")

if plan.config.simulate:

    rule dfms_simulate:
        input:
            plan.stamp("dfms_simulate", seed=plan.config.simulate.seed),
        output:
            directory(plan.file("simulated/dfms")),
        log:
            plan.file("logs/dfms_simulate.log"),
        benchmark:
            plan.file("logs/dfms_simulate.tsv")
        conda:
            ENVIRONMENT
        resources:
            mem_mb=500,
            runtime=5,
        params:
            script=plan.script("dfms_simulate"),
        shell:
            RUN_SCRIPT


# The longest chain of the workflow starts here, so its rules go first.
rule dfms_read:
    input:
        plan.simulated("dfms"),
        plan.file("dfms/.records/stamps/dfms_read_{chunk}"),
    output:
        directory(plan.file("dfms/spectra/{chunk}")),
    log:
        plan.file("logs/dfms_read_{chunk}.log"),
    benchmark:
        plan.file("logs/dfms_read_{chunk}.tsv")
    wildcard_constraints:
        chunk="[0-9]+",
    priority: 1
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=lambda wildcards, threads: 500 * threads,
        runtime=120,
    params:
        script=plan.script("dfms_read"),
    shell:
        RUN_SCRIPT


rule dfms_calibrate:
    input:
        DFMS_SPECTRA,
        plan.stamp("dfms_calibrate", *DFMS_GAINS, *DFMS_FITTING, chunks=DFMS_CHUNKS),
    output:
        DFMS_CALIBRATION,
    log:
        plan.file("logs/dfms_calibrate.log"),
    benchmark:
        plan.file("logs/dfms_calibrate.tsv")
    priority: 1
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=dfms_megabytes(1500, 200),
        runtime=40,
    params:
        script=plan.script("dfms_calibrate"),
    shell:
        RUN_SCRIPT


rule dfms_fit:
    input:
        DFMS_CALIBRATION,
        plan.file("dfms/spectra/{chunk}"),
        plan.file("dfms/.records/stamps/dfms_fit_{chunk}"),
    output:
        directory(plan.file("dfms/chunks/{chunk}")),
    log:
        plan.file("logs/dfms_fit_{chunk}.log"),
    benchmark:
        plan.file("logs/dfms_fit_{chunk}.tsv")
    wildcard_constraints:
        chunk="[0-9]+",
    priority: 1
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=lambda wildcards, threads: 500 * threads,
        runtime=20,
    params:
        script=plan.script("dfms_fit"),
    shell:
        RUN_SCRIPT


rule dfms_flag:
    input:
        DFMS_CALIBRATION,
        DFMS_SPECTRA,
        plan.files("dfms/chunks", *DFMS_CHUNKS),
        plan.stamp("dfms_flag", "example_date", *DFMS_FITTING, *DFMS_FLAGGING),
    output:
        DFMS_RATES,
        plan.file("dfms/rejected.csv"),
    log:
        plan.file("logs/dfms_flag.log"),
    benchmark:
        plan.file("logs/dfms_flag.tsv")
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        mem_mb=dfms_megabytes(800, 1000),
        runtime=50,
    params:
        script=plan.script("dfms_flag"),
    shell:
        RUN_SCRIPT


rule dfms_aggregate:
    input:
        DFMS_CALIBRATION,
        DFMS_RATES,
        plan.stamp("dfms_aggregate", "sensitivities", "sensitivity_modes", *DFMS_SHOWING),
    output:
        DFMS_RESULTS,
    log:
        plan.file("logs/dfms_aggregate.log"),
    benchmark:
        plan.file("logs/dfms_aggregate.tsv")
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        mem_mb=dfms_megabytes(800, 500),
        runtime=30,
    params:
        script=plan.script("dfms_aggregate"),
    shell:
        RUN_SCRIPT


rule dfms_draw:
    input:
        DFMS_CALIBRATION,
        DFMS_RATES,
        DFMS_RESULTS,
        plan.stamp("dfms_draw", *DFMS_SHOWING, figures=list(CAPTIONS["dfms"])),
    output:
        DFMS_FIGURES,
        [directory(folder) for folder in DFMS_PAGES],
    log:
        plan.file("logs/dfms_draw.log"),
    benchmark:
        plan.file("logs/dfms_draw.tsv")
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=lambda wildcards, threads: 600 * threads,
        runtime=20,
    params:
        script=plan.script("dfms_draw"),
    shell:
        RUN_SCRIPT
