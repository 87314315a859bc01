import numpy as np
import pandas as pd
import pytest
import yaml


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


@pytest.fixture
def ebas(tmp_path):
    """The setting, with a form that EBAS accepts and any further entries."""

    def setting(form=None, **keys):
        filled = {
            "Station code": "CH0001G",
            "Platform code": "CH0001S",
            "Laboratory code": "CH02L",
            "Instrument name": "Test_Q-ACSM",
            "Method ref": "CH02L_test",
            "Matrix": "pm1_non_refractory",
            "Projects": "ACTRIS",
            "Organization": "Test laboratory",
            "Originator": "Test, Originator, test@example.org",
            "Submitter": "Test, Submitter, test@example.org",
        }
        (path := tmp_path / "form.yaml").write_text(yaml.safe_dump(filled | (form or {})))
        return {"metadata": path, "temperature_k": 298.15, "pressure_hpa": 650} | keys

    return setting
