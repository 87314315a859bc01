import os
import subprocess
import sys

MODULE = """
from ionmill.common.jit import helper, kernel

@helper
def constant():
    return {}

@kernel("i8()")
def answer():
    return constant()
"""
REPORT = (
    "from made import answer; print(answer(), sum(answer.compiled().stats.cache_misses.values()))"
)


def start(folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.Popen(
        [sys.executable, "-B", "-c", REPORT],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        text=True,
    )


def test_jobs_that_start_together_compile_once_and_an_edit_compiles_again(tmp_path):
    (tmp_path / "made.py").write_text(MODULE.format(1))
    jobs = [start(tmp_path) for _ in range(4)]
    assert sorted(job.communicate()[0] for job in jobs) == ["1 0\n", "1 0\n", "1 0\n", "1 1\n"]
    (tmp_path / "made.py").write_text(MODULE.format(2))
    assert start(tmp_path).communicate()[0] == "2 1\n"
