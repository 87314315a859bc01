"""What `ionmill run` says, and Snakemake's own report."""

import csv
import subprocess

from support import BIN, CHECKOUT, ionmill, snakemake


def test_a_run_shows_progress_and_ends_with_its_results(small_run):
    assert "steps done" in small_run.done.stderr
    assert "jobid" not in small_run.done.stderr
    lines = small_run.done.stdout.splitlines()
    assert any("CO₂" in line and ": 0.95" in line and "published:" in line for line in lines)
    assert f"  rejected files: 1, listed in {small_run.output}/sam/rejected.csv" in lines
    assert lines[-1] == f"Report: {small_run.output}/report.html"
    assert "the file is empty" in (small_run.output / "report.html").read_text(encoding="utf-8")


def test_one_figure_is_rebuilt_by_name_and_no_old_result_is_shown(small_run, output):
    figure = "sam/figures/seasons.pdf"
    (output / figure).unlink()
    done = ionmill("run", small_run.config, "--out", output, "--", figure)
    assert (output / figure).read_bytes() == (small_run.output / figure).read_bytes()
    assert done.stdout.strip() == f"Done: {output}"


def test_the_demo_does_not_replace_real_results(output):
    done = ionmill("run", cwd=output.parent, check=False)
    assert "holds results of real data" in done.stderr
    command = [BIN / "snakemake", "--snakefile", CHECKOUT / "Snakefile", "--cores", "2"]
    # Real products are known without their summary, too.
    (output / "sam" / "summary.json").unlink()
    done = subprocess.run(command, cwd=output.parent, capture_output=True, text=True)
    assert done.returncode and "holds results of real data" in done.stderr
    assert not (output / "simulated").exists()
    assert (output / "sam" / "mixing_ratios.csv").exists()


def test_a_dry_run_is_known_however_it_is_spelled(small_run, output):
    before = (output / "report.html").stat().st_mtime_ns
    done = ionmill("run", small_run.config, "--out", output, "--", "-nF")
    assert "rule sam_retrieve" in done.stdout
    assert "CO₂" not in done.stdout + done.stderr
    assert (output / "report.html").stat().st_mtime_ns == before


def test_a_jobs_logged_memory_is_its_own(small_run):
    with (small_run.output / "logs" / "sam_retrieve.tsv").open() as file:
        (row,) = csv.DictReader(file, delimiter="\t")
    # More than a shell takes, and less than if it had the libraries of every other job.
    assert 60 < float(row["max_rss"]) < 200


def test_a_failed_run_ends_with_its_own_cause(tmp_path):
    (tmp_path / "archive").mkdir()
    (tmp_path / "archive" / "sm25801f2000rdr2__adir_qms_atmcomp_1.csv").touch()
    (tmp_path / "c.yaml").write_text("sam:\n  archive: archive\n")
    done = ionmill("run", "c.yaml", "--cores", 1, cwd=tmp_path, check=False)
    assert done.returncode == 1
    assert done.stderr.rstrip().endswith("atmcomp_1.csv: the file is empty")
    assert "rule" not in done.stderr
    assert not done.stdout

    done = ionmill("run", "c.yaml", "--", "sam/figures/typo.pdf", cwd=tmp_path, check=False)
    assert done.returncode == 1
    assert "this run makes no sam/figures/typo.pdf; targets" in done.stderr
    assert "the file is empty" not in done.stderr


def test_snakemakes_report_does_not_replace_ours(small_run, output):
    before = (output / "report.html").read_bytes()
    settings = ["--configfile", small_run.config, "--config", f"output={output}"]
    done = snakemake(*settings, "--report", cwd=CHECKOUT, check=False)
    assert done.returncode and "name it: --report snakemake-report.html" in done.stderr
    assert (output / "report.html").read_bytes() == before


def test_strict_runs_the_checks_and_ends_with_3_when_one_fails(tmp_path):
    # Ten times the ammonium that the anions could bind.
    rows = [
        f"2021-01-{1 + n // 24:02} {n % 24:02}:00,5,{1 + n % 7},1,{3 * (1 + n % 7) + 4},0.1\n"
        for n in range(96)
    ]
    (tmp_path / "species.csv").write_text("".join(["acsm_utc_time,Org,NO3,SO4,NH4,Chl\n", *rows]))
    (tmp_path / "c.yaml").write_text("acsm: {data: species.csv}\n")
    done = ionmill("run", "c.yaml", "--strict", "--", "acsm/runs.nc", cwd=tmp_path, check=False)
    assert done.returncode == 3, done.stderr
    assert "--strict: failed checks: ACSM" in done.stderr
    assert "FAILED ion balance" in done.stdout


def test_feedback_on_a_run_has_its_checks_and_rejections_but_no_result(small_run, tmp_path):
    ionmill("inspect", small_run.output, "--feedback", tmp_path / "note.txt")
    note = (tmp_path / "note.txt").read_text()
    assert "\n  rejected 1 × the file is empty" in note
    assert "0.95" not in note
    assert "Zoë" not in note


def test_a_figure_without_input_stays_a_target_but_is_not_in_the_report(small_run, output):
    figure = "sam/figures/closure.pdf"
    assert not (output / figure).exists()
    (own := output / "sam/figures/thermograms.pdf").write_text("mine")
    ionmill("run", small_run.config, "--out", output, "--", figure)
    assert (output / figure).read_bytes().startswith(b"%PDF")
    assert own.read_text() == "mine"
    record = "sam/.records/sam_draw"
    assert (output / record).read_bytes() == (small_run.output / record).read_bytes()
    report = (output / "report.html").read_text(encoding="utf-8")
    assert "figures/seasons" in report
    assert "figures/closure" not in report
