"""What reading and writing ask of Redis. Pages and transactions are scaled down, so that small sets do."""

import asyncio
import itertools
import random
import struct
import threading
from contextlib import aclosing, closing, contextmanager

import pytest

from ranksync.errors import InputError
from ranksync.model.ranking import Ranking
from ranksync.store.formats.scores import scored
from ranksync.store.location import open_store
from ranksync.store.redis import reading, writing
from ranksync.store.redis.link import RedisLink
from tests.store.files import following, write
from tests.store.redis.servers import HOST, run_redis

BOARD = {b"member-%d" % number: float(number) for number in range(3000)}
RELEASED_RIGHTS = (
    "+zcard +zrevrange +dump +type +pttl +watch +unwatch +multi +exec +unlink +zadd +zrem +pexpire"
)


@pytest.fixture(autouse=True)
def _scaled_down(monkeypatch):
    monkeypatch.setattr(reading, "PAGE", 100)
    monkeypatch.setattr(reading, "LEAST_PATIENCE", 0.3)
    monkeypatch.setattr(writing, "SMALL_CHANGE", 50)


@pytest.fixture
def node(tmp_path):
    with run_redis(tmp_path, "--slowlog-log-slower-than", "0", "--slowlog-max-len", "9999") as started:
        started.client.zadd("board", BOARD)
        started.client.slowlog_reset()
        yield started


@pytest.fixture
def store(node):
    with closing(open_store(f"redis://{HOST}:{node.port}?key=board")) as opened:
        yield opened


def commands(node, *names):
    """Those with these names since the last call."""
    log = [each["command"].split() for each in reversed(node.client.slowlog_get(9999))]
    node.client.slowlog_reset()
    return [each for each in log if each[0].decode().upper() in names]


def ranked(scores):
    rows = sorted(((score, member) for member, score in scores.items()), reverse=True)
    return scored([member for _, member in rows], [score for score, _ in rows])


def stored(node):
    return dict(node.client.zrange("board", 0, -1, withscores=True))


@contextmanager
def shuffling(node):
    """Another client swaps two scores at a time, so that every true version has the same scores."""
    stop, rng = threading.Event(), random.Random(0)

    def shuffle():
        scores, members = dict(BOARD), list(BOARD)
        for _ in range(1_000_000):
            if stop.is_set():
                return
            a, b = rng.sample(members, 2)
            scores[a], scores[b] = scores[b], scores[a]
            node.client.zadd("board", {a: scores[a], b: scores[b]})

    (thread := threading.Thread(target=shuffle)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_a_set_is_read_in_pages(node, store):
    assert store.read().digest == ranked(BOARD).digest
    assert {int(each[3]) - int(each[2]) for each in commands(node, "ZREVRANGE")} == {99}


@pytest.mark.usefixtures("skipping_clock")
async def test_an_unchanged_set_is_not_read_again(node, store):
    async with aclosing(store.watch()) as changes:
        await following(changes)
        commands(node)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(changes), 5)
    assert not commands(node, "ZREVRANGE", "DUMP", "ZCARD")


@pytest.mark.parametrize("at_reply", [1, 5, 12, 36])
@pytest.mark.usefixtures("skipping_clock")
async def test_a_member_that_comes_and_goes_during_a_read_does_not_stay(node, store, monkeypatch, at_reply):
    replies, receive = itertools.count(), RedisLink.receive

    def meddle(link, count):
        received = receive(link, count)
        if (number := next(replies) - at_reply) in (0, 4):
            node.client.zrem("board", "ghost") if number else node.client.zadd("board", {"ghost": 1500.5})
        return received

    monkeypatch.setattr(RedisLink, "receive", meddle)
    async with aclosing(store.watch()) as changes:
        while (digest := (await following(changes)).digest) != ranked(BOARD).digest:
            assert digest == ranked(BOARD | {b"ghost": 1500.5}).digest


def test_writes_that_never_pause_still_give_true_versions(node, store, caplog):
    with shuffling(node):
        ranking = store.read()
    assert (set(ranking.items), ranking.values) == (set(BOARD), ranked(BOARD).values)
    assert "replica" in caplog.text


def test_one_new_score_is_one_small_transaction_and_needs_no_reading_back(node, store):
    store.read_copy()
    commands(node)
    for score in (7.5, 8.5):
        write(store, new := ranked(BOARD | {b"member-1": score}))
        assert store.read_copy().digest == new.digest
        assert commands(node, "ZADD", "ZREM", "UNLINK", "ZREVRANGE") == [
            [b"ZADD", b"board", b"%g" % score, b"member-1"]
        ]


def test_a_foreign_edit_is_not_built_upon(node, store):
    store.read_copy()
    node.client.zadd("board", {"intruder": 1})
    write(store, ranked(new := BOARD | {b"member-1": 7.5}))
    assert stored(node) == new


def test_any_run_of_versions_is_stored_to_the_bit_and_keeps_the_lifetime(node, store):
    rng = random.Random(1)
    node.client.expire("board", 1000)
    for _ in range(150):
        members = rng.sample(list(BOARD)[:80], rng.choice([1, 2, 40, 70]))
        write(store, ranked(scores := {each: rng.choice([0.0, -0.0, 1.0, 0.1]) for each in members}))
        packed = [
            {member: struct.pack("d", score) for member, score in each.items()}
            for each in (stored(node), scores)
        ]
        assert packed[0] == packed[1]
    assert node.client.ttl("board") > 0 and node.client.keys() == [b"board"]


def test_a_large_change_is_built_aside_and_renamed(node, store):
    write(store, ranked(new := {member: -score - 1 for member, score in BOARD.items()}))
    log = commands(node, "ZADD", "RENAME")
    assert {each[1] for each in log if each[0] == b"ZADD"} == {log[-1][1]} != {b"board"}
    assert (stored(node), node.client.keys(), node.client.ttl("board")) == (new, [b"board"], -1)


def test_a_draft_that_does_not_fit_evicts_nothing(node, store):
    node.client.config_set("maxmemory-policy", "allkeys-lru")
    node.client.config_set("maxmemory", node.client.info()["used_memory"] + 1_500_000)
    with pytest.raises(InputError, match="evict=yes"):
        write(store, Ranking([b"%d" % number for number in range(30_000)]))
    assert (node.client.info()["evicted_keys"], node.client.keys(), stored(node)) == (0, [b"board"], BOARD)


def test_the_rights_that_the_first_release_asked_for_are_enough(node):
    node.client.execute_command("ACL SETUSER", "old", "on", ">secret", "~board", *RELEASED_RIGHTS.split())
    url = f"redis://old:secret@{HOST}:{node.port}?key=board"
    with closing(open_store(url)) as store, closing(open_store(url)) as second:
        store.claim()
        with pytest.raises(InputError, match="one writer"):
            second.claim()
        for new in (BOARD | {b"member-1": 7.5}, {member: -score - 1 for member, score in BOARD.items()}):
            write(store, ranked(new))
            assert stored(node) == new


def test_one_writer_at_a_time_under_any_name_of_the_server(node, store):
    store.claim()
    with closing(open_store(f"redis://localhost:{node.port}/0?key=board")) as second:
        with pytest.raises(InputError, match=r"another pull or follow \(process"):
            second.claim()
        store.close()
        second.claim()
    assert node.client.keys() == [b"board"]
