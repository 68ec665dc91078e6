import os
from pathlib import Path

from tank_control.files import text


def test_a_named_pipe_with_no_writer_reads_as_empty_and_does_not_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "PIPE_PATIENCE", 0.01)
    os.mkfifo(tmp_path / "rig.yaml")
    assert text.read_text(tmp_path / "rig.yaml", 100) == ""


def test_a_pipe_is_read_to_its_end():
    reader, writer = os.pipe()
    os.write(writer, b"format: 1\r\n")
    os.close(writer)
    assert text.read_text(Path(f"/dev/fd/{reader}"), 100) == "format: 1\n"
    os.close(reader)
