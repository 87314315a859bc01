import unicodedata
from datetime import datetime
from typing import Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionmill.common.settings import DateOrder, InputPath, Number, Settings, Time, Zone
from ionmill.config import DEMO_CONFIG, INSTRUMENTS, Config, load_config
from ionmill.errors import ConfigError, IonmillError


class Example(Settings):
    data: InputPath | None = None
    efficiency: Number | Literal["composition"] = 0.5
    start: Time | None = None
    timezone: Zone | None = None
    date_order: DateOrder | None = None
    rows: tuple[Literal["A", "B"], ...] = ()


@pytest.fixture
def load(tmp_path):
    (tmp_path / "my données" / "sam").mkdir(parents=True)

    def load(text, encoding="utf-8"):
        (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "c.yaml")

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "output: 2018\nsam:\n  archive: my données/sam\n",
        "\r\nOutput : '2018'\r\n\r\nSAM:\r\n\tArchive:\t' my données\\sam\\ '\r\n",
        '{"output": "2018", "sam": {"archive": "./my données/sam"}}',
    ],
)
def test_paths_start_at_the_file_however_it_was_saved(tmp_path, load, text, encoding):
    config = load(text, encoding)
    assert config.instruments == ["sam"]
    assert config.sam.archive == tmp_path / "my données" / "sam"
    assert config.output == str(tmp_path / "2018")


def test_accents_match_however_they_are_composed(load):
    assert load(unicodedata.normalize("NFD", "sam: {archive: my données}")).sam.archive.is_dir()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sam:\n  archiv: .", "sam: unknown key 'archiv'; did you mean 'archive'"),
        ("sam:\narchive: .", "sam has no settings under it; are they indented"),
        ("sam:\n  archive:.", "sam: needs settings of the form"),
        ("sam: {archive: ., Archive: .}", "'archive' is given twice"),
        ("sam: {}", r"sam\.archive is required"),
        ("sam: {archive: absent}", r"sam\.archive: .*absent does not exist"),
        ("sam: {archive: ~no-such-user/x}", "does not exist"),
        ("sam: {archive: ''}", "the path is empty"),
        ("output: results", "names no instrument"),
    ],
)
def test_errors_name_the_file_and_the_key(load, text, message):
    with pytest.raises(ConfigError, match=rf"c\.yaml: .*{message}"):
        load(text)


def test_the_demo_survives_a_round_trip():
    config = load_config(DEMO_CONFIG)
    assert config.instruments == list(INSTRUMENTS)
    assert Config.parse(config.model_dump(mode="json"), "dump") == config


@pytest.mark.parametrize(
    ("key", "typed", "name", "value"),
    [
        ("efficiency", "0,45", "efficiency", 0.45),
        ("efficiency", "4.5e-1", "efficiency", 0.45),
        ("Efficiency", " Composition ", "efficiency", "composition"),
        ("date-order", "Day first", "date_order", "day_first"),
        ("rows", ["a", " b"], "rows", ("A", "B")),
        ("start", "13.8.2015 04:00+02:00", "start", datetime(2015, 8, 13, 2)),
        ("timezone", 1, "timezone", "+1"),
    ],
)
def test_values_as_people_type_them(key, typed, name, value):
    assert getattr(Example.parse({key: typed}, "c"), name) == value


@pytest.mark.parametrize(
    ("key", "typed", "message"),
    [
        ("efficiency", "1,234", "decimals or thousands"),
        ("efficiency", True, "should be a number"),
        ("efficiency", float("nan"), "finite"),
        ("start", "01/02/2015", "day first or month first"),
        ("timezone", "Zurich time", "not a time zone"),
    ],
)
def test_unclear_values_are_refused(key, typed, message):
    with pytest.raises(ConfigError, match=f"c: {key}: .*{message}"):
        Example.parse({key: typed}, "c")


@given(
    st.sampled_from(list(Example.model_fields)),
    st.none() | st.integers() | st.floats() | st.text("a1,.-~\0") | st.lists(st.integers()),
)
def test_any_value_survives_a_round_trip_or_is_refused(tmp_path_factory, key, value):
    try:
        settings = Example.parse({key: value}, "c", tmp_path_factory.getbasetemp())
    except IonmillError:
        return
    assert Example.parse(settings.model_dump(mode="json"), "dump") == settings
