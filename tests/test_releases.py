"""The two promises: programs written against a release still work, and what it stored opens."""

import inspect
import json
from importlib import import_module

import netCDF4
import numpy as np
import pandas as pd
import pytest
from support import RELEASES, extract, released, sample

from ionmill.cli.main import main
from ionmill.cli.reference import group_of
from ionmill.config import Config
from ionmill.dfms.read.gain_files import read_step_gain
from ionmill.products import open_product


def offered(module, name):
    return getattr(import_module(module), name)


def unpack(releases, folder):
    """The products of every release, each in a folder of its name."""
    for archive in releases.glob("*/products.tar.xz"):
        extract(archive, folder / archive.parent.name)
    return folder


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return unpack(RELEASES, tmp_path_factory.mktemp("stored"))


def test_functions_keep_their_names_and_arguments_and_new_arguments_are_optional():
    for functions in released("functions"):
        for name, arguments in functions.items():
            function = offered(*name.split(":"))
            assert callable(function), name
            if inspect.isfunction(function):
                parameters = list(inspect.signature(function).parameters.values())
                old, new = parameters[: len(arguments)], parameters[len(arguments) :]
                assert [parameter.name for parameter in old] == arguments, name
                assert all(parameter.default is not parameter.empty for parameter in new), name


def test_every_key_is_still_a_setting():
    for key in set().union(*released("keys")):
        model = Config
        for name in key.split("."):
            assert name in model.model_fields, key
            model = group_of(model.model_fields[name].annotation)


def test_every_command_keeps_its_options(capsys):
    for commands in released("options"):
        for command, options in commands.items():
            with pytest.raises(SystemExit):
                main([*command.split(), "--help"])
            assert set(options) <= set(capsys.readouterr().out.split()), command


def test_the_records_here_agree_with_those_kept_apart(tmp_path):
    releases = sample("../releases")
    lines = "\n".join(path.read_text() for path in releases.glob("*/surface.txt")).splitlines()
    words = [line.split() for line in lines if line and "/.records/" not in line]
    ours = {kind: set().union(*released(kind)) for kind in ("functions", "keys", "products")}
    assert {":".join(rest) for kind, *rest in words if kind == "import"} <= ours["functions"]
    assert {name for kind, name, *_ in words if kind == "key"} <= ours["keys"]
    assert {name for kind, name, *_ in words if kind == "product"} <= ours["products"]
    stored = unpack(releases, tmp_path)
    test_every_stored_product_opens_whole(stored)
    test_stored_dfms_rates_give_the_stored_ratios(stored)
    test_the_stored_fits_of_a_dfms_survey_give_the_stored_flags_and_ratios(stored)
    test_stored_sam_signals_and_constants_give_the_stored_mixing_ratios(stored)
    test_stored_acsm_species_give_the_stored_means_and_diagnosis(stored)


def test_every_stored_product_opens_whole(stored):
    paths = sorted(stored.rglob("*.nc"))
    assert len(paths) >= 18
    for path in paths:
        product = open_product(path)
        with netCDF4.Dataset(path) as raw:
            raw.set_auto_mask(False)
            assert set(raw.ncattrs()) - {"coordinates"} <= set(product.attrs), path
            for name, variable in raw.variables.items():
                ours, theirs = product[name.removesuffix("_label")].values, variable[...]
                if variable.dimensions == ("peak", "row") and name.startswith("rate"):
                    assert np.isfinite(ours).sum() == np.isfinite(theirs).sum()
                    ours = ours[product.peak_spectrum, :, product.peak_ion]
                if ours.dtype.kind == "M":
                    ours = ours.astype("datetime64[us]").astype("int64")
                np.testing.assert_array_equal(ours, theirs, f"{path} {name}")


def test_stored_dfms_rates_give_the_stored_ratios(stored):
    folder = stored / "1966644" / "dfms"
    settings = offered("ionmill.dfms.settings", "DfmsSettings")(archive=folder)
    aggregate = offered("ionmill.dfms.aggregate", "aggregate")
    ours = aggregate(open_product(folder / "ion_rates.nc"), settings)
    theirs = open_product(folder / "ratios.nc")
    np.testing.assert_allclose(ours.value.sel(theirs.value.indexes), theirs.value, rtol=1e-6)


@pytest.mark.parametrize("release", ["1966644", "571b24d"])
def test_an_ion_of_stored_dfms_rates_is_that_ion(stored, release):
    rates = open_product(stored / release / "dfms" / "ion_rates.nc")
    for ion in ("35Cl+", "37Cl+"):
        series = offered("ionmill.dfms.aggregate", "ion_series")(rates, ion)
        np.testing.assert_allclose(rates.sel(ion=ion).rate.to_series().dropna(), series["rate"])


def test_the_stored_fits_of_a_dfms_survey_give_the_stored_flags_and_ratios(stored):
    fits, geometry, rates, theirs = (
        open_product(stored / "571b24d" / "dfms" / f"{name}.nc")
        for name in ("fits", "geometry", "ion_rates", "ratios")
    )
    keys = json.loads(theirs.configuration)
    settings = offered("ionmill.dfms.settings", "DfmsSettings")(
        archive=stored, **{key: keys[key] for key in ("flags", "ratios")}
    )
    flagged = offered("ionmill.dfms.flag", "flag_spectra")(fits, geometry, settings)
    np.testing.assert_array_equal(flagged.qc, rates.qc)
    ours = offered("ionmill.dfms.aggregate", "aggregate")(flagged, settings)
    np.testing.assert_allclose(ours.value_error, theirs.value_error, rtol=1e-6)


def test_stored_gain_steps_are_read(stored):
    folder = stored / "1966644" / "dfms"
    gains = read_step_gain(folder / "gain_steps.csv").values
    expected = pd.read_csv(folder / "gain_steps.csv")["gain"]
    np.testing.assert_allclose(np.sort(gains), np.sort(expected))


def test_stored_sam_signals_and_constants_give_the_stored_mixing_ratios(stored):
    folder = stored / "1966644" / "sam"
    settings = offered("ionmill.sam.settings", "SamSettings")(archive=folder)
    load_constants = offered("ionmill.sam.constants", "load_constants")
    retrieve = offered("ionmill.sam.retrieve", "retrieve")
    signals, theirs = (open_product(folder / name) for name in ("signals.nc", "mixing_ratios.nc"))
    _, ours = retrieve(signals, load_constants("franz2015"), settings)
    np.testing.assert_allclose(ours.vmr.sel(theirs.vmr.indexes), theirs.vmr, rtol=1e-6)
    # The stored constants were derived from simulated runs that follow the paper's.
    _, derived = retrieve(signals, load_constants(folder / "constants.yaml"), settings)
    np.testing.assert_allclose(derived.vmr.sel(gas="Ar"), ours.vmr.sel(gas="Ar"), rtol=0.05)


def test_stored_acsm_species_give_the_stored_means_and_diagnosis(stored):
    folder = stored / "1966644" / "acsm"
    settings = offered("ionmill.acsm.settings", "AcsmSettings")(data=folder)
    species = open_product(folder / "species.nc")
    daily = offered("ionmill.acsm.aggregate", "aggregate")(species, "day")
    np.testing.assert_allclose(daily["Chl"], open_product(folder / "daily.nc")["Chl"])
    verdict = offered("ionmill.acsm.diagnose", "diagnose")(species, settings).attrs["verdict"]
    assert verdict == open_product(folder / "diagnosis.nc").attrs["verdict"] == "affected"
