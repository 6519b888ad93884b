"""A short run of the fault campaigns. `python -m bench faults` runs the long one."""

from contextlib import ExitStack

import pytest

from bench.faults import exchanges, links, readers, soak
from ranksync.protocol.survey import Surveyor
from tests.hosts import program
from tests.shortcuts import give_up_searches_early

pytestmark = pytest.mark.usefixtures("remembered_codes", "remembered_searches", "short_lanes")


@pytest.fixture(autouse=True)
def _repeatable(monkeypatch):
    monkeypatch.setattr("secrets.randbits", lambda bits: 7)
    give_up_searches_early(monkeypatch)


@pytest.mark.parametrize("index", range(len(links.SCENARIOS)))
@pytest.mark.usefixtures("skipping_clock")
async def test_links(tmp_path, index):
    tally = await links.campaign(links.SCENARIOS[index], tmp_path, 12, seed=index)
    assert (tally.findings, tally.outcomes.total()) == ([], 12)


@pytest.mark.usefixtures("skipping_clock")
async def test_every_fault_in_an_exchange_that_is_all_hello_and_notices(tmp_path):
    tally = await links.campaign(links.Scenario("saved.csv", ".txt", "current"), tmp_path, 10_000, seed=0)
    assert tally.findings == []
    assert tally.outcomes["refused"] > 400


@pytest.mark.parametrize("name", readers.FILES)
def test_parsers(tmp_path, name):
    tally = readers.parsers(name, tmp_path, 40, seed=0)
    assert (tally.findings, tally.outcomes.total()) == ([], 40)


@pytest.mark.parametrize("title", exchanges.ROUTES)
def test_decoders(title):
    tally = exchanges.campaign(title, 8, seed=0)
    assert (tally.findings, tally.outcomes.total()) == ([], 8)


@pytest.mark.parametrize("view", ["cells", "another key", "pieces", "skeleton", "first copy"])
def test_each_route_through_the_survey_ends_in_its_view(monkeypatch, view):
    real, finished = Surveyor._use, []

    def use(surveyor, prospect):
        if is_done := (yield from real(surveyor, prospect)):
            finished.append("another key" if prospect.key else prospect.way.name.lower())
        return is_done

    monkeypatch.setattr(Surveyor, "_use", use)
    exchanges.campaign(f"survey without mixing, {view}", 0, seed=0)
    assert finished == ([] if view == "first copy" else [view])


def test_a_short_soak(tmp_path):
    program("nginx")
    with ExitStack() as stack:
        trial = soak.Soak(tmp_path, stack)
        trial.run(4, spares_publisher=False)
        trial.settle()
        assert all(trial.sizes().values())
    assert [trial.counts[name] for name in soak.FAILURES] == [0, 0, 0]
    assert trial.counts["Hooks that succeeded"] >= 6
