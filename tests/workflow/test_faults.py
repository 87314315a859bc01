"""Whatever befalls a run, its products are those of an undisturbed one, or absent."""

import fcntl
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import pytest
import xarray as xr
from support import BIN, CHECKOUT, files_in, ionmill, run_workflow, snakemake

from ionmill.errors import IonmillError
from ionmill.workflow.lock import lock_folder

TABLE = "sam/mixing_ratios.csv"


def products(output, *, scratch=True):
    paths = [*output.glob("report.html"), *output.glob("*.partial.*"), *output.glob("sam/**/*")]
    return {
        path.relative_to(output).as_posix(): path.read_bytes()
        for path in paths
        if path.is_file()
        and ".records" not in path.parts
        and (scratch or ".partial." not in path.name)
    }


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@contextmanager
def running(config, output):
    command = [BIN / "ionmill", "run", config, "--out", output, "--cores", "2"]
    # Tests that run in the background inherit a Ctrl-C that is ignored.
    as_in_a_terminal = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=as_in_a_terminal
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def processes_in(output):
    """Snakemake and its jobs work in the output folder."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "cwd").readlink() == output:
                found.append(process.name)
    return found


def test_a_run_killed_again_and_again_ends_with_the_same_products(small_run, tmp_path):
    output, expected = tmp_path / "résultats {b} de Zoë's", products(small_run.output)
    # As it starts, in its first job, as a product lands, amid the figures, and before the report.
    moments = [
        lambda: processes_in(output) or (output / ".snakemake").exists(),
        lambda: any(output.glob(".snakemake/incomplete/*")),
        lambda: any(output.glob("sam/[!.]*.nc")),
        lambda: any(output.glob("sam/figures/*.pdf")),
        lambda: all((output / name).exists() for name in expected.keys() - {"report.html"}),
    ]
    for moment in moments:
        with running(small_run.config, output) as process:
            wait_for(moment, process)
        assert process.returncode == -signal.SIGKILL
        for _ in range(100):
            time.sleep(0.02 * bool(processes_in(output)))
        assert not processes_in(output)
        assert products(output, scratch=False).items() <= expected.items()
    ionmill("run", small_run.config, "--out", output)
    assert products(output) == expected


def test_a_missing_product_is_made_again(small_run, output):
    (output / TABLE).unlink()
    options = ["--configfile", small_run.config, "--config", f"output={output}", "--cores", "2"]
    snakemake(*options, cwd=CHECKOUT)
    assert files_in(output / "sam") == files_in(small_run.output / "sam")


def test_a_forced_run_that_is_killed_loses_nothing_and_needs_no_unlocking(small_run, output):
    expected = files_in(small_run.output / "sam")
    options = ["--configfile", small_run.config, "--config", f"output={output}", "--cores", "2"]
    command = [BIN / "snakemake", *options, "--forceall"]
    with subprocess.Popen(command, cwd=CHECKOUT, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: not (output / TABLE).exists(), process)
        process.kill()
    assert files_in(output / "previous" / "sam") == expected
    snakemake(*options, cwd=CHECKOUT)
    assert files_in(output / "sam") == expected
    # What was kept turned out to be the same.
    assert not (output / "previous").exists()


def test_a_folder_in_use_is_refused_until_its_run_is_interrupted(small_run, tmp_path):
    with running(small_run.config, tmp_path) as first:
        wait_for((tmp_path / ".ionmill" / "config.yaml").exists, first)
        # Stopped, it holds the folder however slow the second run is to start.
        (holder,) = map(int, processes_in(tmp_path)[:1])
        os.kill(holder, signal.SIGSTOP)
        second = ionmill("run", small_run.config, "--out", tmp_path, check=False)
        assert second.returncode == 1
        assert f"{tmp_path} is in use by another run" in second.stderr
        os.kill(holder, signal.SIGCONT)
        wait_for(lambda: any(tmp_path.glob(".snakemake/incomplete/*")), first)
        with pytest.raises(IonmillError, match="in use"):
            lock_folder(tmp_path)
        first.send_signal(signal.SIGINT)
        assert first.wait(60) == 130
        assert first.stderr.read().endswith("ionmill: interrupted\n")
    os.close(lock_folder(tmp_path))


def test_a_job_that_the_system_kills_is_named(small_run, tmp_path):
    def jobs():
        commands = {pid: Path(f"/proc/{pid}/cmdline") for pid in processes_in(tmp_path)}
        with suppress(OSError):
            return [pid for pid, path in commands.items() if b"/sam_" in path.read_bytes()]

    if not Path("/proc/self/cwd").exists():
        pytest.skip("finding a job takes /proc")
    with running(small_run.config, tmp_path) as process:
        for pid in wait_for(jobs, process):
            with suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
        assert process.wait(120) == 1
        assert "was killed, perhaps for want of memory" in process.stderr.read()


def test_a_missing_calibration_file_stops_the_run_before_it_starts(tmp_path):
    (tmp_path / "steps.csv").write_text("time,row,step,gain\n")
    config = {"dfms": {"archive": ".", "gain_steps": "steps.csv", "pixel_gain": "pixels.csv"}}
    done = run_workflow(config, tmp_path, check=False)
    assert f"dfms.pixel_gain: {tmp_path}/pixels.csv does not exist" in done.stderr
    assert not (tmp_path / "results").exists()


def with_own_mounts(script, folder, **variables):
    """Run a shell script whose mounts nothing else sees."""
    command = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
    try:
        subprocess.run([*command, "mount -t tmpfs none ."], cwd=folder, check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this system allows no private mounts")
    environment = os.environ | {"IONMILL": BIN / "ionmill", **variables}
    done = subprocess.run([*command, script], cwd=folder, env=environment, timeout=600)
    assert done.returncode == 0


def test_a_full_disk_is_named_and_a_read_only_archive_is_enough(small_run, tmp_path):
    script = f"""
        mount --bind "$ARCHIVE" "$ARCHIVE"
        mount -o remount,bind,ro "$ARCHIVE"
        if touch "$ARCHIVE/x" 2> /dev/null; then exit 1; fi
        mkdir disk
        mount -t tmpfs none disk
        for size in 8k 36k 72k 100m; do
            mount -o remount,size=$size disk
            "$IONMILL" run "$CONFIG" --out disk/results -- {TABLE} > $size.txt 2>&1 || true
            cp -r disk/results $size
        done
        "$IONMILL" run "$CONFIG" --out "$ARCHIVE/results" 2> read-only.txt || true
    """
    with_own_mounts(script, tmp_path, ARCHIVE=small_run.archive, CONFIG=small_run.config)
    expected = products(small_run.output)
    for size in ("8k", "36k", "72k"):
        said = (tmp_path / f"{size}.txt").read_text()
        assert "cannot be written" in said.splitlines()[-1], said
        assert "No space left" in said or "is the disk full" in said
        assert "Traceback" not in said
        assert products(tmp_path / size).items() <= expected.items()
    assert TABLE in products(tmp_path / "100m"), (tmp_path / "100m.txt").read_text()
    assert products(tmp_path / "100m").items() <= expected.items()
    assert "cannot be written: Read-only file system" in (tmp_path / "read-only.txt").read_text()


def test_netcdf_is_read_where_files_cannot_be_locked(tmp_path):
    path = tmp_path / "a.nc"
    xr.Dataset({"x": ("x", [1])}).to_netcdf(path, engine="netcdf4")
    # Whatever a job imports first, HDF5 must not try: here its lock would be refused.
    program = "import ionmill.acsm.read, netCDF4, sys; print(netCDF4.Dataset(sys.argv[1])['x'][0])"
    environment = {name: value for name, value in os.environ.items() if "HDF5" not in name}
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        said = subprocess.check_output([sys.executable, "-c", program, path], env=environment)
    assert said == b"1\n"
