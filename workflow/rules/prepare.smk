from ionmill.workflow.keeper import Keeper, refuse_report_over_ours

# A cluster job runs one rule, and leaves the folder to the process that submitted it.
if plan.is_main_process:
    keeper = Keeper(plan, [*PRODUCTS, *rules.all.input])
    refuse_report_over_ours(plan, sys.argv)

# A stamp that is up to date has no rule, and is plain input.
if plan.is_main_process and keeper.due:

    rule prepare:
        input:
            lambda wildcards: keeper.orders(Path(SCRATCH.name)),
        output:
            [plan.file(stamp) for stamp in keeper.due],
        log:
            plan.file("logs/prepare.log"),
        conda:
            ENVIRONMENT
        params:
            script=plan.script("prepare"),
        message:
            f"Marking {len(keeper.due)} steps as due. What they replace goes to previous/."
        shell:
            "exec {params.script:q} {input:q}"
