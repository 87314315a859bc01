DFMS_TABLES = expand("dfms/tables/table{n}.{suffix}", n=[2, 3, 4, "A1"], suffix=["csv", "tex"])
# By figure: its products and its settings.
DFMS_FIGURES = {
    "figure1": (["example_spectra"], []),
    "figure2": (["ion_series", "ions"], []),
    **{f"figure{n}": (["pairs", "ratios"], []) for n in (3, 4, 5, 7, "A1")},
    "figure6": (["pairs", "ratios"], ["average"]),
    "figure8": (["ratios"], ["literature"]),
    **{name: (["calibration"], []) for name in ("calibration", "pooled", "mean_spectrum")},
    "ions": (["ion_series", "ions"], ["plot_ions", "ratios"]),
    "densities": (["densities", "ions"], []),
}
DFMS = plan.config.dfms
DFMS_DENSITIES = ["dfms/densities.nc"] if DFMS.sensitivities else []

if not DFMS.survey:
    plan.omit_figures("dfms", "mean_spectrum")
if not DFMS.sensitivities:
    plan.omit_figures("dfms", "densities")
if not (DFMS.survey or DFMS.plot_ions or DFMS.ratios):
    plan.omit_figures("dfms", "ions")

PRODUCTS += [
    *expand("dfms/{name}.nc", name=["gains", "calibration", "ion_rates", "pairs", "ratios"]),
    *expand("dfms/{name}.csv", name=["ratios", "error_budget", "moving_average", "rejected"]),
    *expand("dfms/{name}.csv", name=["gain_steps", "pixel_gain"]),
    *expand("dfms/{name}", name=["ions.nc", "ion_series.nc", "ions.csv", "passed_over.csv"]),
    *DFMS_DENSITIES,
    *(["dfms/pooled"] if DFMS.survey or DFMS.ions else []),
    *DFMS_TABLES,
    "dfms/checks.csv",
    "dfms/summary.json",
]


if plan.config.simulate:

    rule dfms_simulate:
        output:
            directory("simulated/dfms"),
        log:
            "logs/dfms_simulate.log",
        benchmark:
            "logs/dfms_simulate.tsv"
        conda:
            ENVIRONMENT
        resources:
            mem_mb=400,
            runtime=5,
        params:
            job=plan.job("dfms_simulate"),
            seed=plan.config.simulate.seed,
        script:
            "../scripts/dfms_simulate.py"


include: "dfms_spectra.smk"


rule dfms_locate:
    input:
        "dfms/fits.nc",
    output:
        "dfms/geometry.nc",
    log:
        "logs/dfms_locate.log",
    benchmark:
        "logs/dfms_locate.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=20,
    params:
        job=plan.job("dfms_locate", "geometry", "pointing", "date_order"),
    script:
        "../scripts/dfms_locate.py"


rule dfms_flag:
    input:
        "dfms/fits.nc",
        "dfms/geometry.nc",
    output:
        "dfms/ion_rates.nc",
    log:
        "logs/dfms_flag.log",
    benchmark:
        "logs/dfms_flag.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2500,
        runtime=10,
    params:
        job=plan.job("dfms_flag", "flags", "excluded_periods", "background", "date_order"),
    script:
        "../scripts/dfms_flag.py"


rule dfms_aggregate:
    input:
        "dfms/ion_rates.nc",
    output:
        ratios="dfms/ratios.nc",
        pairs="dfms/pairs.nc",
        ions="dfms/ions.nc",
        series="dfms/ion_series.nc",
    log:
        "logs/dfms_aggregate.log",
    benchmark:
        "logs/dfms_aggregate.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1500,
        runtime=10,
    params:
        job=plan.job("dfms_aggregate", "ratios", "plot_ions", "average"),
    script:
        "../scripts/dfms_aggregate.py"


rule dfms_solve_densities:
    input:
        "dfms/ion_rates.nc",
        "dfms/ions.nc",
    output:
        product="dfms/densities.nc",
        table="dfms/densities.csv",
    log:
        "logs/dfms_solve_densities.log",
    benchmark:
        "logs/dfms_solve_densities.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1500,
        runtime=20,
    params:
        job=plan.job("dfms_solve_densities", "sensitivities", "sensitivity_modes", "average"),
    script:
        "../scripts/dfms_solve_densities.py"


rule dfms_tabulate:
    input:
        "dfms/ion_rates.nc",
        "dfms/ratios.nc",
        "dfms/pairs.nc",
        "dfms/ions.nc",
        "dfms/ion_series.nc",
        DFMS_DENSITIES,
    output:
        tables=DFMS_TABLES,
        ratios="dfms/ratios.csv",
        budget="dfms/error_budget.csv",
        moving_average="dfms/moving_average.csv",
        ions="dfms/ions.csv",
        passed_over="dfms/passed_over.csv",
        summary="dfms/summary.json",
        checks="dfms/checks.csv",
    log:
        "logs/dfms_tabulate.log",
    benchmark:
        "logs/dfms_tabulate.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=600,
        runtime=10,
    params:
        job=plan.job("dfms_tabulate", "average"),
    script:
        "../scripts/dfms_tabulate.py"


rule dfms_draw:
    input:
        lambda wildcards: [f"dfms/{name}.nc" for name in DFMS_FIGURES[wildcards.name][0]],
    output:
        **figure_files("dfms"),
    log:
        "logs/dfms_draw_{name}.log",
    benchmark:
        "logs/dfms_draw_{name}.tsv"
    wildcard_constraints:
        name=figure_names("dfms"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        job=lambda wildcards: plan.job("dfms_draw", *DFMS_FIGURES[wildcards.name][1])(wildcards),
        caption=caption_of("dfms"),
    script:
        "../scripts/dfms_draw.py"


rule dfms_draw_masses:
    input:
        "dfms/calibration.nc",
    output:
        directory("dfms/pooled"),
    log:
        "logs/dfms_draw_masses.log",
    benchmark:
        "logs/dfms_draw_masses.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=600,
        runtime=10,
    params:
        job=plan.job("dfms_draw_masses"),
    script:
        "../scripts/dfms_draw_masses.py"
