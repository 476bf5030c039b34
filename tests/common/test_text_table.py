from ridebench.common.text_table import text_table


def test_labels_go_left_and_figures_right():
    rows = [["policy", "setting", "share"], ["vfa", "pool", "7.50"], ["nearest", "", ""]]
    assert text_table(rows, left=2).splitlines() == [
        "policy   setting  share",
        "vfa      pool      7.50",
        "nearest",
    ]


def test_what_looks_like_a_number_stays_as_it_was_written():
    rows = [["007", "1.50"], ["1e3", "+0.0"], [" nan", "1,000"]]
    assert text_table(rows).splitlines() == ["007    1.50", "1e3    +0.0", " nan  1,000"]
