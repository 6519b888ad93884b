"""Sorted sets as source and copy, and the arrangements of several servers that they allow."""

import random
from contextlib import AsyncExitStack

import pytest
import redis

from ranksync import follow, pull, serve
from ranksync.protocol import names
from tests.support import ANY_PORT, Relay, drained, events, holds, made_up, until

pytestmark = pytest.mark.usefixtures("quick_retries", "remembered_codes", "skipping_clock")


@pytest.fixture
def db(redis_port):
    with redis.Redis("127.0.0.1", redis_port, db=3) as client:
        client.flushdb()
        yield client


@pytest.fixture
def url(redis_port):
    return lambda key: f"redis://127.0.0.1:{redis_port}/3?key={key}"


def scored(n):
    rng = random.Random(n)
    return {member: rng.random() * 1e6 for member in made_up(n)}


def members(client, key):
    return client.zrevrange(key, 0, -1)


@pytest.mark.parametrize("history", [False, True])
async def test_50_new_scores_among_50_000_cost_at_most_3_000_bytes(db, url, caplog, history):
    rng, scores = random.Random(0), scored(50_000)
    rescored = {member: rng.random() * 1e6 for member in rng.sample(list(scores), 50)}
    db.zadd("board", scores if history else scores | rescored)
    db.zadd("copy", scores)
    async with serve({"board": url("board")}, ANY_PORT) as server:
        db.zadd("board", rescored)
        await until(lambda: len(events(caplog, "loaded")) == 1 + history)
        report = await pull(server.address, url("copy"))
    assert dict(db.zrange("copy", 0, -1, withscores=True)) == scores | rescored
    assert report.protocol == (names.DELTA if history else names.RECONCILE)
    assert report.total_bytes <= 3000


async def test_cluster_as_a_source(redis_cluster_port, tmp_path):
    with redis.RedisCluster("127.0.0.1", redis_cluster_port) as cluster:
        cluster.zadd("served-board", scored(100))
        expected = members(cluster, "served-board")
    async with serve(
        {"board": f"redis://127.0.0.1:{redis_cluster_port}?key=served-board"}, ANY_PORT
    ) as server:
        report = await pull(server.address, tmp_path / "copy.txt")
    assert holds(tmp_path / "copy.txt", expected)
    assert "values" in report.loss


async def test_followed_sorted_set_is_repaired_and_a_lost_source_wipes_nothing(db, url, caplog):
    db.zadd("board", scores := scored(100))

    def is_exact():
        return dict(db.zrange("copy", 0, -1, withscores=True)) == scores

    async with (
        serve({"board": url("board")}, ANY_PORT) as server,
        drained(follow(server.address, url("copy"))),
    ):
        await until(is_exact)
        db.delete("board")
        await until(lambda: events(caplog, "source-unreadable"))
        db.zadd("copy", {b"intruder": 1})
        await until(is_exact)


async def test_follower_moves_between_two_servers_that_front_one_redis(db, url, tmp_path):
    db.zadd("board", scored(300))
    copy, sources = tmp_path / "copy.txt", {"board": url("board")}
    async with (
        serve(sources, ANY_PORT) as second,
        Relay(None) as balancer,
        AsyncExitStack() as following,
    ):
        async with serve(sources, ANY_PORT) as first:
            balancer.target = first.address
            await following.enter_async_context(drained(follow(balancer.address, copy)))
            db.zadd("board", {b"early": 5e5})
            await until(lambda: holds(copy, members(db, "board")))
            balancer.target = second.address
        db.zadd("board", {b"late": 7e5})
        await until(lambda: holds(copy, members(db, "board")))
    assert balancer.connections == 2


def test_password_stays_out_of_the_log(db, redis_port, daemon):
    db.zadd("board", scored(10))
    db.execute_command("ACL SETUSER reader on >hunter2 ~* +@all")
    server = daemon(
        "serve", f"redis://reader:hunter2@127.0.0.1:{redis_port}/3?key=board", "--listen", ANY_PORT
    )
    assert server.wait_for("loaded")["ranking"] == "board"
    db.execute_command("ACL DELUSER reader")
    server.wait_for("source-unreadable")
    assert "hunter2" not in server.log.read_text()
