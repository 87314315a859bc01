"""End a run promptly when Slurm refuses, strands or kills a job, and say what mends it."""
