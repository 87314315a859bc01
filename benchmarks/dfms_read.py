"""Reading cached level 2 products, beside pdr, a NumPy script, and beside getting their bytes."""

import shutil
import tempfile
from pathlib import Path

from benchmarks.dfms_scripts import (
    in_small_folders,
    parse_batch,
    read_assuming_layout,
    read_with_pdr,
)
from benchmarks.timing import microseconds_each
from ionmill.dfms.read.archive import Reader
from ionmill.dfms.read.periods import find_periods
from ionmill.dfms.settings import ReadSettings
from ionmill.simulate.dfms import simulate
from ionmill.simulate.dfms_mission import Mission

MISSION = Mission(days=10, span_days=20, scans_per_day=100, scan_minutes=10, faults=False)
PDR_FILES = 30


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        simulate(Path(scratch), 0, MISSION)
        archive = Path(scratch, "archive")
        files = sorted(archive.rglob("*.TAB"))
        for_pdr = in_small_folders(files[:PDR_FILES], Path(scratch, "pdr"))

        def ours(source: Path) -> object:
            periods = find_periods(source)
            return lambda: list(Reader(source, ReadSettings()).read_periods(periods))

        def only_bytes() -> None:
            for file in files:
                file.read_bytes()

        def with_numpy() -> None:
            for start in range(0, len(files), 64):
                products = [read_assuming_layout(file)[1:] for file in files[start : start + 64]]
                parse_batch(0, products)

        work = {
            "ionmill": (ours(archive), len(files)),
            "the bytes alone": (only_bytes, len(files)),
            "NumPy, assuming the layout": (with_numpy, len(files)),
            "pdr": (lambda: [read_with_pdr(file) for file in for_pdr], PDR_FILES),
        }
        for kind in ("tar", "gztar", "zip"):
            packed = Path(shutil.make_archive(f"{scratch}/volume", kind, archive))
            work[f"ionmill from {packed.name}"] = ours(packed), len(files)
        times = microseconds_each(work)
    folder = times.pop("ionmill")
    print(
        f"Reader: ionmill takes {folder:.0f} µs a file, "
        f"{folder / times['the bytes alone']:.2f}× the bytes alone"
    )
    for name, time in times.items():
        print(f"  {name}: {time:.0f} µs, {time / folder:.1f}× ours from a folder")


if __name__ == "__main__":
    main()
