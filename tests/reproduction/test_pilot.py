from support.reproducing import quick_tables


def test_the_quick_mode_sets_our_shares_beside_the_papers(tmp_path, capsys):
    tables = quick_tables("pilot", tmp_path, capsys)
    rows = {row[1]: row for row in tables["zones"] if row[0] == "`manhattan-zones-2018-v1`"}
    assert (rows["`paper-l2c`"][2], rows["`paper-l2c`"][5]) == ("51.3", "84.2")
    assert all(0 < float(row[n].split()[0]) <= 100 for row in rows.values() for n in (3, 4, 6))
    # From table 3: the six means of VFA on this instance add up to 526.3, and those of PM to 413.6.
    [result] = (row for row in tables["zones"] if row[0] == "1. VFA over `any-ties`")
    assert result[1] == f"{(526.3 - 413.6) / 6:+.1f}"
    assert tables["grids"][1][:3] == ["`manhattan-grid-2009-v1`", "`paper-dcfc`", "80.7"]
