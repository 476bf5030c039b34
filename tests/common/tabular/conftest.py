import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ridebench.common.tabular.parse import Notation, read_typed
from ridebench.common.tabular.read import open_table
from ridebench.common.tabular.workspace import open_workspace


@pytest.fixture
def read(tmp_path):
    """Save text, bytes or an Arrow table, and read it back: a tuple a row, or "malformed"."""

    def read(content, kinds, name="table.csv", **notation):
        path = tmp_path / name
        if isinstance(content, pa.Table):
            pq.write_table(content, path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with open_workspace() as workspace, open_table(workspace, path, kinds) as table:
            fields = {f"field_{key}": (table.find(key), kind) for key, kind in kinds.items()}
            typed = read_typed(table, fields, Notation(**notation))
            rows = workspace.rows(f"SELECT malformed, {', '.join(fields)} FROM ({typed.sql})")
        return ["malformed" if row[0] else row[1:] for row in rows]

    return read


@pytest.fixture
def read_cells(read):
    """Read a list of texts as one column of a CSV."""

    def read_cells(cells, kind, **notation):
        text = "id,value\n" + "".join(f'1,"{cell}"\n' for cell in cells)
        rows = read(text, {"value": kind}, **notation)
        return [row if row == "malformed" else row[0] for row in rows]

    return read_cells
