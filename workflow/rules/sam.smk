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
SAM_OMITTED = sam_figures_without_input(**SAM_INPUTS)
SAM_FIGURES = figure_files("sam", SAM_OMITTED)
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


# A whole run leaves these figures out, but users' rules may name them.
if SAM_OMITTED:

    rule sam_draw_missing:
        input:
            rules.sam_draw.input,
        output:
            plan.file("sam/figures/{name}.{suffix}"),
        log:
            plan.file("logs/sam_draw_missing_{name}_{suffix}.log"),
        wildcard_constraints:
            name="|".join(SAM_OMITTED),
            suffix="pdf|png",
        conda:
            ENVIRONMENT
        resources:
            mem_mb=500,
            runtime=5,
        params:
            script=plan.script("sam_draw_missing"),
        shell:
            RUN_SCRIPT
