"""The fit of two peaks over 64 pixels, with its errors, beside SciPy and lmfit."""

import time

import numpy as np

from benchmarks.dfms_peers import fit_with_lmfit, fit_with_scipy, two_peak_problems
from benchmarks.timing import microseconds_each
from ionmill.dfms.signal.peaks import solve

FITS, PEER_FITS = 40_000, 300


def main() -> None:
    problems = two_peak_problems(FITS)
    few = list(zip(*(array[:PEER_FITS] for array in problems), strict=True))
    peers = {"SciPy": fit_with_scipy, "lmfit": fit_with_lmfit}
    times = microseconds_each(
        {"ionmill": (lambda: solve(*problems), FITS)}
        | {
            name: (lambda fit=fit: [fit(*each) for each in few], PEER_FITS)
            for name, fit in peers.items()
        }
    )
    print(f"Fit: ionmill takes {times['ionmill']:.1f} µs")
    ours = solve(*problems).parameters[:PEER_FITS, :2]
    for name, fit in peers.items():
        parameters, covariance = map(np.array, zip(*(fit(*each) for each in few), strict=True))
        errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))[:, :2]
        worst = np.abs((ours - parameters[:, :2]) / errors).max()
        ratio = times[name] / times["ionmill"]
        print(
            f"  {name}: {times[name]:.0f} µs, {ratio:.0f}× ours; "
            f"areas differ by {worst:.2%} of their error at most"
        )
    # As many as a whole mission has.
    mission = [np.concatenate([array] * 6) for array in problems]
    by_cores = {str(cores): (lambda cores=cores: solve(*mission, cores), 1) for cores in (1, 2)}
    wall = microseconds_each(by_cores, time.perf_counter, repeats=20)
    print(f"  two cores against one: {wall['1'] / wall['2']:.2f}×")


if __name__ == "__main__":
    main()
