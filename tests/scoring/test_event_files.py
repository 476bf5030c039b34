import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ridebench.common.errors import InputError
from ridebench.instance.tables import DEPART, DROPOFF, EVENT, NO_REQUEST, PICKUP
from ridebench.scoring import event_files
from ridebench.scoring.event_files import read_event_file
from ridebench.verifier.log import NOT_STATED

HEADER = "episode,vehicle,time_s,decided_s,kind,node,request\n"
GOOD = "0,1,60,0,pickup,4,7\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "log.csv").write_text(text)
        return read_event_file(tmp_path / "log.csv")

    return read


def test_a_foreign_log_is_read_in_its_own_spelling(read):
    log = read(
        "Note;Request;Node;Kind;Decided S;Time S;Vehicle;Episode\n"
        "x;7,0;4;PickUp;0;60,0;1;0\n;;5; depart ;60;60;1;0\n;-1;5;DEPART;60;30;2;0\n"
    )
    assert list(log) == [("external", 0)]
    assert log["external", 0].dtype == EVENT
    assert log["external", 0].tolist() == [
        (1, 60, 0, PICKUP, 4, 7),
        (1, 60, 60, DEPART, 5, NO_REQUEST),
        (2, 30, 60, DEPART, 5, NO_REQUEST),
    ]


@pytest.mark.parametrize("batch_rows", [2, 1000])
def test_rows_keep_their_order_within_each_policy_and_episode(tmp_path, monkeypatch, batch_rows):
    monkeypatch.setattr(event_files, "_BATCH_ROWS", batch_rows)
    columns = {
        "policy": pa.array(["z", "a", "z", "z", "a"]).dictionary_encode(),
        "episode": [3, 0, 1, 3, 0],
        "time_s": [50, 40, 30, 20, 10],
        "kind": pa.array(["dropoff"] * 5).dictionary_encode(),
        "request": pa.nulls(5, pa.int32()),
    }
    columns |= dict.fromkeys(("vehicle", "decided_s", "node"), pa.array([0] * 5))
    pq.write_table(pa.table(columns), tmp_path / "events.parquet")
    log = read_event_file(tmp_path / "events.parquet")
    assert [(key, events["time_s"].tolist()) for key, events in log.items()] == [
        (("z", 1), [30]),
        (("z", 3), [50, 20]),
        (("a", 0), [40, 10]),
    ]
    assert log["z", 1].tolist() == [(0, 30, 0, DROPOFF, 0, NO_REQUEST)]


def test_a_log_without_rows_is_empty(read):
    assert read(HEADER) == {}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("0,1,60.5,0,pickup,4,7", "'60.5' in the column 'time_s'.*whole seconds"),
        ("0,1,60,0,pickup,4,seven", "'seven' in the column 'request'"),
        ("0,,60,0,pickup,4,7", "no value in the column 'vehicle'. Fill"),
        ("0,1,60,0,,4,7", "no value in the column 'kind'"),
        ("0,1,60,0,pickup,-1,7", "-1 in the column 'node'. Give a value from 0"),
        ("0,1,60,0,pickup,4,-2", "-2 in the column 'request'. Give a value from -1"),
        ("0,1,4294967356,0,pickup,4,7", "4294967356 in the column 'time_s'"),
        ("0,1,60,0,pikup,4,7", "unknown kind 'pikup'. Did you mean 'pickup'"),
        ("0,1,60,0,depart,4", "7 fields of the header"),
        ("0,1,60,0,pickup,4,7,8", "7 fields of the header"),
        ('0,1,60,0,"pickup,4,7', "7 fields of the header"),
    ],
)
def test_a_bad_row_is_refused_by_number(read, monkeypatch, row, message):
    monkeypatch.setattr(event_files, "_BATCH_ROWS", 2)
    with pytest.raises(InputError, match=rf"log\.csv: row 4 .*{message}"):
        read(HEADER + GOOD * 3 + f"{row}\n" + GOOD)


def test_a_blank_policy_is_refused(read):
    with pytest.raises(InputError, match="row 2 has no value in the column 'policy'"):
        read(f"policy,{HEADER}mine,{GOOD},{GOOD}")


def test_a_missing_column_is_named(read):
    with pytest.raises(InputError, match=r"no column 'time_s'.*columns are: episode, vehicle, t,"):
        read(HEADER.replace("time_s", "t") + GOOD)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "0,1,60,,pickup,4,7\n", "no value in the column 'decided_s'"),
        (HEADER.replace("decided_s,", "") + "0,1,60,pickup,4,7\n", "only --physics-only"),
    ],
)
def test_only_a_check_of_physics_does_without_decisions(read, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
    (log,) = read_event_file(tmp_path / "log.csv", physics_only=True).values()
    assert log.tolist() == [(1, 60, NOT_STATED, PICKUP, 4, 7)]
