import logging

import pytest

from ranksync import logs


@pytest.mark.parametrize("style", ["text", "json", "brief"])
def test_log_lines_cannot_be_forged(capsys, monkeypatch, style):
    monkeypatch.setattr(logging.root, "handlers", [])
    logs.to_stderr(style=style, level="info")
    hostile = 'x" peer=forged\n2030-01-01T00:00:00.000Z info sync\r\x1b[2J\x9b\u2028\u202e\udcff'
    logs.warning("failed", reason=hostile)
    logging.getLogger("other").warning("%s", hostile)
    written = capsys.readouterr().err.split("\n")[:-1]
    assert len(written) == 2
    assert all(line.isprintable() for line in written)
    if style != "brief":
        assert 'x\\" peer=forged' in written[0]
