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


def start(folder, program=REPORT):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.Popen(
        [sys.executable, "-B", "-c", program],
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


def test_an_edit_to_a_helper_in_another_module_compiles_again(tmp_path):
    helpers, _, kernel = MODULE.partition("@kernel")
    imports = "from ionmill.common.jit import kernel\nfrom helping import constant\n"
    (tmp_path / "made.py").write_text(f"{imports}@kernel{kernel}")
    for value in (1, 2):
        (tmp_path / "helping.py").write_text(helpers.format(value))
        assert start(tmp_path).communicate()[0] == f"{value} 1\n"


LONG_HELPER = f"""
import numpy as np
from ionmill.common.jit import helper, kernel

@helper
def long(x):
    return {" + ".join(f"np.sin({n} * x)" for n in range(60))}

@kernel("f8(f8)")
def answer(x):
    return long(long(x))

(code,) = answer.compiled().inspect_llvm().values()
calls = [line for line in code.splitlines() if " call " in line]
print(*(any(name in line for line in calls) for name in ("sin", "long")))
"""


def test_a_kernel_calls_no_copy_of_a_helper_that_the_cache_would_lack(tmp_path):
    (tmp_path / "made.py").write_text(LONG_HELPER)
    assert start(tmp_path, "import made").communicate()[0] == "True False\n"


FAULTY_CACHES = """
import os, resource, signal
from pathlib import Path
from ionmill.common.jit import Kernel
import made

def report():
    answer = Kernel(made.answer._function, "i8()")
    print(answer(), sum(answer.compiled().stats.cache_hits.values()))

def damage(pattern, change):
    (file,) = Path("cache").rglob(pattern)
    file.write_bytes(change(file.read_bytes()))

report()
for pattern, change in [
    ("*.nbi", lambda content: content[:40]),
    ("*.nbc", lambda content: b""),
    ("*.nbc", lambda content: content.replace(b"\\x15\\xcd\\x5b\\x07", b"\\x00\\xcd\\x5b\\x07")),
]:
    damage(pattern, change)
    report()
report()

# A folder that cannot be made, and a disk that takes no more.
os.environ["NUMBA_CACHE_DIR"] = "made.py/cache"
report()
os.environ["NUMBA_CACHE_DIR"] = "full"
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
report()
"""


def test_a_damaged_unwritable_or_full_cache_costs_only_compiling(tmp_path):
    # 123456789 is 0x075bcd15, which the third damage changes in the machine code.
    (tmp_path / "made.py").write_text(MODULE.format(123456789))
    said = start(tmp_path, FAULTY_CACHES).communicate()[0].splitlines()
    compiled, loaded = "123456789 0", "123456789 1"
    assert said == [*4 * [compiled], loaded, *2 * [compiled]]
