"""The user's files whose change makes a rule run again."""

import pytest

from ionmill.common.files.state import content_digest
from ionmill.config import load_config
from ionmill.workflow.freshness.watched import user_files_digest


def test_a_kernel_that_the_meta_kernel_lists_is_watched(tmp_path):
    (tmp_path / "spk").mkdir()
    (kernel := tmp_path / "spk" / "orbit.bsp").write_text("one")
    (meta := tmp_path / "all.tm").write_text(
        "KPL/MK\n\\begindata\nPATH_VALUES = ( 'spk' )\nPATH_SYMBOLS = ( 'K' )\n"
        "KERNELS_TO_LOAD = ( '$K/orbit.bsp' )\n"
    )
    digests = [user_files_digest({"geometry": meta})]
    kernel.write_text("another")
    digests.append(user_files_digest({"geometry": meta}))
    kernel.unlink()
    assert len({*digests, user_files_digest({"geometry": meta})}) == 3


@pytest.mark.parametrize("typed", ["periods.csv", "$TABLES/periods.csv"])
def test_an_own_table_is_watched_beside_simulated_input(tmp_path, monkeypatch, typed):
    monkeypatch.setenv("TABLES", str(tmp_path))
    (table := tmp_path / "periods.csv").write_text("start,end,reason\n")
    (config := tmp_path / "c.yaml").write_text(
        f"simulate: {{}}\ndfms:\n  archive: simulated/dfms/archive\n  excluded_periods: {typed}\n"
    )

    def digest():
        return user_files_digest(dict(load_config(config).dfms))

    before = digest()
    table.write_text("start,end,reason\n2015-01-01,2015-02-01,dust\n")
    assert digest() != before
    assert load_config(config).dfms.excluded_periods == table


@pytest.mark.parametrize("size", [100, 5 * 2**20])
def test_a_products_digest_follows_its_content(tmp_path, size):
    digests = set()
    for content in (bytes(size), b"x" + bytes(size - 1), bytes(size - 1) + b"x", bytes(size + 1)):
        (tmp_path / "product").write_bytes(content)
        digests.add(content_digest(tmp_path / "product"))
    assert len(digests) == 4


def test_a_stations_flags_beside_its_data_are_watched(tmp_path):
    (data := tmp_path / "Site_ACSM-140113_202109021050.txt").write_text("data")
    before = user_files_digest({"data": data})
    (tmp_path / "Site_ACSM-140113_FLAGS_202109021050.txt").write_text("flags")
    assert user_files_digest({"data": data}) != before
