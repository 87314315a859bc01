"""Slurm's reason for a job's end, with the option of Snakemake that mends it."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

#: Reasons for which a job would wait in the queue for ever. Slurm's manual of squeue lists them.
HOPELESS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config|Inactive)|(Account|QOS)NotAllowed|InvalidQOS"
    r"|BadConstraints|MaxMemPerLimit|(Assoc|QOS)(Max|Min)\w*Per(Job|Node)\w*"
)

_TIME = "--set-resources {rule}:runtime=MINUTES"
_MEMORY = "--set-resources {rule}:mem_mb=MB"
_PARTITION = "--default-resources slurm_partition=NAME"
# The first whose pattern is in the reason holds.
_REMEDIES = {
    r"TIMEOUT|DUE TO TIME LIMIT": f"Give it longer: {_TIME}",
    r"OUT_OF_MEMORY|oom.kill|exceeded.*memory|SIGKILL": f"Give it more memory: {_MEMORY}",
    r"time ?limit|WallDuration": f"Ask for less time, {_TIME}, or choose {_PARTITION}",
    r"memory|MaxMem": f"Ask for less memory, {_MEMORY}, or choose {_PARTITION}",
    r"submit limit|SubmitJob": "Keep fewer jobs in the queue: --jobs N",
    r"account": "Name your account, --default-resources slurm_account=NAME, or --slurm-no-account",
    r"qos": "Name a quality of service that you may use: --slurm-qos NAME",
    r"node ?configuration|PartitionConfig|processors|cpu": (
        f"Ask for fewer --cores or less memory, {_MEMORY}, or choose {_PARTITION}"
    ),
    r"partition": f"Name a partition that `sinfo` lists: {_PARTITION}",
    r"CANCELLED|NODE_FAIL|BOOT_FAIL|PREEMPTED": "The same command goes on from there",
}
_SLURMS_WORDS = re.compile(r"(?:slurmstepd\S*|srun): error: .*|died with <Signals\.SIGKILL.*")


def explain(reason: str, rules: Sequence[str], resources: Mapping[str, Any]) -> str:
    """`rules` are the steps of the job, and `resources` what it asked for."""
    asked = [
        f"{name}={resources[name]}"
        for name in ("runtime", "mem_mb", "slurm_partition", "slurm_account")
        if resources.get(name)
    ]
    lines = [reason, f"  Its steps: {', '.join(rules)}. It asked for {', '.join(asked)}."]
    for pattern, remedy in _REMEDIES.items():
        if re.search(pattern, reason, re.IGNORECASE):
            lines.append(f"  {remedy.format(rule=rules[0] if len(rules) == 1 else 'STEP')}.")
            break
    return "\n".join(lines)


def refusal(message: str) -> str:
    """sbatch's own words, out of the plugin's message about a submission."""
    quoted = re.search(r"The error message was '(.*?)'\.\n", message, re.DOTALL)
    words = quoted[1] if quoted else message
    return f"Slurm refused a job: {' '.join(words.split())}"


def ending(job_id: str, message: str, log: str) -> str:
    """The state of a job that was accepted, and what Slurm wrote into its log."""
    state = re.search(r"status is: '([^']*)'", message)
    said = list(dict.fromkeys(_SLURMS_WORDS.findall(log)))[:2]
    return "; ".join([f"Slurm job {job_id} ended as {state[1] if state else message}", *said])
