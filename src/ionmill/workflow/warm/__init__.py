"""Start local jobs in a Python that has already imported what they need.

Snakemake starts a Python for each job, whose imports take longer than most steps of a small run.
Here it starts `launch` instead, which hands the script to a `server`, which forks a `worker`.
"""
