import pandas as pd
import pytest
from support import sample

from ionmill.errors import IonmillError
from ionmill.sam.inspect import write_traces
from ionmill.simulate.sam import MARS, write_experiment
from ionmill.simulate.sam_qms import Run

FLIGHT = "real/sam/level1a_excerpt/eid25032_fractional_scan_mz11.5-46.4.csv"


def test_traces_of_the_flight_excerpt_are_its_own_readings(tmp_path):
    files = write_traces(sample(FLIGHT), [18, 22, 43.8], tmp_path)
    traces, own = pd.read_csv(files[0]), pd.read_csv(sample(FLIGHT)).set_index("AMU")
    assert traces.rate.tolist() == own["COUNTS PER SECOND"][[18, 22, 43.8]].tolist()
    assert traces.time.values == pytest.approx(own.TIME[[18, 22, 43.8]] - own.TIME.min(), abs=0.01)
    assert traces.saturated.tolist() == [1, 0, 0] and all(file.exists() for file in files)
    for mz, reason in (([99], "no reading at m/z 99"), ([-1], "greater than 0")):
        with pytest.raises(IonmillError, match=reason):
            write_traces(sample(FLIGHT), mz, tmp_path)


def test_traces_of_the_testbed_run_reach_past_the_masses_of_the_method(tmp_path):
    path = sample("real/sam/testbed/S0763.csv")
    traces, own = pd.read_csv(write_traces(path, [18, 64], tmp_path)[0]), pd.read_csv(path)
    assert traces[traces.mz == 64].rate.max() == own[own["m/z"] == 64].abundance.max()
    assert set(traces[traces.saturated == 1].mz) == {18}
    assert not traces["flags"].str.contains("marker").any()
    assert set(traces.scan_mode) == {"unit", "fractional", "partial"}


def test_traces_show_what_was_averaged(tmp_path):
    (path,) = write_experiment(tmp_path, 25012, 45, Run(MARS, (1.0,), 2, 3), None)
    traces = pd.read_csv(write_traces(path, None, tmp_path)[0])
    averaged = traces.groupby(["mz", "role"]).averaged.sum()
    assert averaged[22].tolist() == [4, 6] and averaged[44].tolist() == [4, 0]
