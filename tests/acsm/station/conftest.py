import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def write_runs(tmp_path):
    """Half-hourly runs whose Org counts from 1, with any other columns."""

    def write(count=6, first="2023-05-18 10:30", step="30min", name="runs.csv", **columns):
        time = pd.date_range(first, periods=count, freq=step)
        table = pd.DataFrame({"acsm_utc_time": time, "Org": np.arange(1.0, count + 1)})
        table = table.assign(NO3=2.0, SO4=3.0, NH4=1.7, Chl=0.1).assign(**columns)
        table.to_csv(path := tmp_path / name, index=False)
        return path

    return write


@pytest.fixture
def write_lines(tmp_path):
    def write(name, *lines):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_text("".join(f"{line}\n" for line in lines))
        return path

    return write
