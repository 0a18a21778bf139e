import json

from tanklab.store.waiting import WaitingFile


def test_a_newer_releases_list_is_neither_read_nor_written_over(tmp_path, caplog):
    kept, path = WaitingFile(tmp_path), tmp_path / "waiting-1.json"
    kept.write({"sweeps": ["first"]})
    assert kept.read(lambda values: values["sweeps"]) == ["first"]
    path.write_text(newer := json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    assert kept.read(lambda values: values["sweeps"]) is None and "newer tanklab" in caplog.text
    kept.write({"sweeps": []})
    kept.close()
    assert path.read_text() == newer
