import tempfile

from ridebench.common.tabular.workspace import open_workspace


def test_a_workspace_is_offline_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with open_workspace() as workspace:
        workspace.scratch_file(".csv").touch()
        settings = dict(workspace.rows("SELECT name, value FROM duckdb_settings()"))
    assert settings["autoinstall_known_extensions"] == "false"
    assert settings["temp_directory"].startswith(str(tmp_path))
    assert list(tmp_path.iterdir()) == []
