from support.reproducing import quick_tables


def test_the_quick_mode_sets_our_shares_beside_the_papers(tmp_path, capsys):
    tables = quick_tables("pilot", tmp_path, capsys)
    rows = {row[0]: row for row in tables["manhattan-zones"][1:7]}
    assert (rows["`paper-l2c`"][1], rows["`paper-l2c`"][4]) == ("51.3", "84.2")
    assert all(0 < float(row[n].split()[0]) <= 100 for row in rows.values() for n in (2, 3, 5))
    # From table 3: the six means of VFA on this instance add up to 526.3, and those of PM to 413.6.
    [result] = (row for row in tables["manhattan-zones"] if row[0] == "1. VFA over `any-ties`")
    assert result[1] == f"{(526.3 - 413.6) / 6:+.1f}"
    assert tables["manhattan-grid"][1][:2] == ["`paper-dcfc`", "80.7"]
