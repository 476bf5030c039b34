from support.reproducing import quick_tables


def test_the_quick_mode_compares_each_change_with_one_baseline(tmp_path, capsys):
    tables = quick_tables("methods", tmp_path, capsys)
    assert [len(tables[paper]) for paper in ("pilot", "dehghan", "beirigo")] == [4, 8, 4]
    for paper in ("pilot", "dehghan"):
        means = [[float(cell.split()[0]) for cell in row[1:]] for row in tables[paper][2:]]
        baselines = [own - lead for own, lead in means]
        assert max(baselines) - min(baselines) <= 0.2 < min(baselines)
