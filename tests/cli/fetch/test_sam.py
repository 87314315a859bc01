TABLE, LABEL = b"TIME,AMU,CPS\n1.0, 2.0, 3.0\n", b"PDS_VERSION_ID = PDS3\n"


def test_the_shared_label_the_parameters_and_the_last_version_come_too(archive, fetch):
    stem = "data/eid00123/level1b/sm00123cxxxxrdr1b_adir_qms_"
    wanted = {"massdtc__.tab": TABLE, "xxxxxxx_3.lbl": LABEL, "paramsx_1.txt": b"anything\n"}
    others = {"massdtc_z.tab": TABLE, "xxxxxxx_2.lbl": LABEL, "massbkg_1.tab": TABLE}
    archive.files |= {stem + name: content for name, content in (wanted | others).items()}
    fetch("sam", "123", "--level", "1b")
    assert fetch.kept() == {f"sam/{stem}{name}": content for name, content in wanted.items()}
