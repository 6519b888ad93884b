import pytest

from ranksync.protocol import whole
from ranksync.protocol.reconcile.costs.break_even import BreakEven
from ranksync.protocol.reconcile.order import far, near


@pytest.fixture
def always_reconcile(monkeypatch):
    """Rankings small enough for a quick test would otherwise be sent whole, at the outset or halfway."""
    monkeypatch.setattr(whole, "beats_whole", lambda bits, ranking, clearly=False: True)
    monkeypatch.setattr(BreakEven, "is_risky", lambda *arguments, **options: False)


@pytest.fixture
def searches(monkeypatch):
    """The names of the special searches for the order, "far" and "near", that receivers have run."""
    seen = set()

    def watch(name, module):
        real = module.receiver
        monkeypatch.setattr(
            module, "receiver", lambda *arguments, **options: seen.add(name) or real(*arguments, **options)
        )

    watch("far", far)
    watch("near", near)
    return seen
