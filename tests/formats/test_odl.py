import pvl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ionmill.errors import InputError
from ionmill.formats.pds3.odl import parse_odl

LABEL = """PDS_VERSION_ID = PDS3  /* a comment */
/* a comment
   of two lines */
^TABLE = ("A.TAB", 1024 <BYTES>)
ROSETTA:NOTE = "Text with = and /* and END
    over two lines"
FILTER = N/A
POSITION = (1.5, -2E3) <km>
object = table
  OBJECT = COLUMN  NAME = 'A B'  END_OBJECT
END_OBJECT = TABLE
END
\x00" binary data"""


def test_a_label():
    label = parse_odl(LABEL, "a.lbl")
    assert label.keywords == {
        "PDS_VERSION_ID": "PDS3",
        "^TABLE": ["A.TAB", "1024 <BYTES>"],
        "ROSETTA:NOTE": "Text with = and /* and END over two lines",
        "FILTER": "N/A",
        "POSITION": ["1.5 <km>", "-2E3 <km>"],
    }
    blocks = [(block.name, block.keywords) for block in label.descendants()]
    assert blocks == [("TABLE", {}), ("COLUMN", {"NAME": "A B"})]


def test_a_comment_that_is_not_closed_ends_with_its_line():
    assert parse_odl("/* open\nA = 1 /* closed */", "f").keywords == {"A": "1"}


NAMES = st.from_regex(r"K[A-Z0-9]{1,6}", fullmatch=True)
SCALARS = st.integers() | st.floats(-1e9, 1e9) | st.from_regex(r"x[a-z=(), /*]*x", fullmatch=True)
VALUES = SCALARS | st.lists(SCALARS, min_size=1, max_size=4)
BLOCKS = st.recursive(
    st.dictionaries(NAMES, VALUES, min_size=1, max_size=3),
    lambda inner: st.dictionaries(NAMES, VALUES | inner.map(pvl.PVLObject), min_size=1, max_size=3),
    max_leaves=5,
)


def assert_same(ours, theirs):
    if isinstance(theirs, pvl.collections.OrderedMultiDict):
        found = ours.keywords | {child.name: child for child in ours.children}
        assert set(found) == set(theirs.keys())
        for key, value in theirs.items():
            assert_same(found[key], value)
    elif isinstance(theirs, list):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        assert type(theirs)(ours) == theirs


@pytest.mark.filterwarnings("ignore::ImportWarning")
@settings(max_examples=40)
@given(BLOCKS)
def test_labels_that_pvl_writes_are_read_as_pvl_reads_them(content):
    text = pvl.dumps(pvl.PVLModule(content), pvl.encoder.ODLEncoder())
    assert_same(parse_odl(text, "f"), pvl.loads(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("OBJECT = X\nA = 1 = 2", "line 2: expected a keyword"),
        ("OBJECT = X\nA = 1", "X is never closed"),
        ("END_OBJECT", "closes nothing"),
        ('A = "open', "expected a value"),
        ("A = (1, 2", "expected a value"),
        ("A 1", "no '='"),
        ("A = " + "(" * 100_000, "nests deeper"),
        ("OBJECT = X\n" * 100_000, "nests deeper"),
        ("/* open\n" * 100_000 + "A", "no '='"),
    ],
    ids=lambda value: value[-20:],
)
def test_broken_labels(text, message):
    with pytest.raises(InputError, match=rf"a\.lbl: .*{message}"):
        parse_odl(text, "a.lbl")


@given(st.integers(0, len(LABEL)), st.integers(0, 30), st.text("=(){},\"'<>/*\n A\0", max_size=6))
def test_a_damaged_label_is_parsed_or_refused(start, length, inserted):
    try:
        label = parse_odl(LABEL[:start] + inserted + LABEL[start + length :], "f")
    except InputError as error:
        assert error.reason.startswith("label line ")
    else:
        assert all(key == key.upper() for key in label.keywords)
