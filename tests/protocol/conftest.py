import pytest

from ranksync.protocol import whole


@pytest.fixture
def always_reconcile(monkeypatch):
    """Rankings small enough for a quick test would otherwise be sent whole."""
    monkeypatch.setattr(whole, "beats_whole", lambda bits, ranking, clearly=False: True)
