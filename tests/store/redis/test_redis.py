import math
import random
import socket
import struct
import sys
import tempfile
import threading
from contextlib import aclosing, closing
from dataclasses import replace

import pytest
import redis
import trustme

from ranksync.errors import InputError, LimitError, NetworkError, ProtocolError, RefusedError, UsageError
from ranksync.limits import Limits
from ranksync.model.ranking import Ranking
from ranksync.store.base import Kind
from ranksync.store.formats.conversion import convert
from ranksync.store.formats.interface import Loss
from ranksync.store.formats.layout import shape_of
from ranksync.store.location import open_store
from tests.store.files import following, pulled, texts, write
from tests.store.redis.servers import HOST, free_ports, run_cluster, run_redis, wait_until


@pytest.fixture
def client(redis_port):
    with redis.Redis(HOST, redis_port, db=3, protocol=2) as client:
        client.flushdb()
        yield client


@pytest.fixture
def store_at(redis_port):
    stores = []

    def store_at(key, port=redis_port, db=3, login="", **options):
        stores.append(open_store(f"redis://{login}{HOST}:{port}/{db}?key={key}", **options))
        return stores[-1]

    yield store_at
    for store in stores:
        store.close()


def test_a_source_has_redis_order_and_pinned_encodings(client, store_at, tmp_path):
    client.zadd("a b+c", {"a": 1, "b": 1, "top": math.inf, "c": 0.1})
    ranking = store_at("a%20b+c").read()
    assert texts(ranking) == ["top", "b", "a", "c"]
    assert (ranking.layout, ranking.values) == (b"\x92\x06\x08", [b"inf", b"1", b"1", b"0.1"])
    assert pulled(tmp_path, "csv", ranking) == "member,score\ntop,inf\nb,1\na,1\nc,0.1\n"
    assert pulled(tmp_path, "jsonl", ranking).splitlines()[:2] == [
        '{"member": "top", "score": "inf"}',
        '{"member": "b", "score": 1}',
    ]


@pytest.mark.parametrize("count", [0, 6000])
def test_a_copy_is_exact_to_the_bit(client, store_at, count):
    rng = random.Random(1)
    scores = [-0.0, 0.0, math.inf, -math.inf, 5e-324, sys.float_info.max, 2.0**53 + 2, 0.1 + 0.2]
    scores += [rng.uniform(-1, 1) * 10.0 ** rng.randint(-300, 300) for _ in range(count)]
    members = {b"\xff\n\0%d" % index: score for index, score in enumerate(scores)}
    client.zadd("source", {b"long" * 100: 1})
    client.zadd("source", members)
    client.zrem("source", b"long" * 100)
    source = store_at("source").read()
    assert convert(source, Kind.REDIS, False) == (source, Loss.NONE)
    write(store_at("copy"), source)
    stored = client.zrange("copy", 0, -1, withscores=True)
    assert {member: struct.pack("d", score) for member, score in stored} == {
        member: struct.pack("d", score) for member, score in members.items()
    }
    assert store_at("copy").read_copy(shape_of(source)).digest == source.digest
    with pytest.raises(RefusedError, match="not UTF-8"):
        convert(source, Kind.JSON, False)


def test_a_plain_list_stays_plain_until_its_scores_are_edited(client, store_at):
    ranking, copy = Ranking([b"x", b"", b"y"]), store_at("copy")
    assert convert(ranking, Kind.REDIS, False)[0] is ranking
    write(copy, ranking)
    assert copy.read_copy().digest == ranking.digest
    client.zadd("copy", {"x": 99})
    assert copy.read_copy(0).ranking.items == ranking.items and copy.read_copy(0).digest != ranking.digest
    write(copy, Ranking([]))
    assert not client.exists("copy")


def test_repeats_are_refused():
    with pytest.raises(RefusedError, match="item 3, 'a': it repeats item 1"):
        convert(Ranking([b"a", b"b", b"a"]), Kind.REDIS, False)


@pytest.mark.parametrize("values", [None, [b"nan", b"1"], [b"x", b"1"], [b"1", b"2"], [b"1"]])
def test_malformed_scores_wipe_nothing(client, store_at, values):
    client.zadd("board", {"a": 5, "b": 4})
    store = store_at("board")
    with pytest.raises(ProtocolError):
        write(store, replace(store.read(), values=values))
    assert client.zcard("board") == 2


def test_a_copy_keeps_its_lifetime_and_leaves_no_other_key(client, store_at):
    client.zadd("copy", {"old": 1})
    client.expire("copy", 1000)
    store_at("copy").claim()
    assert client.zrange("copy", 0, -1) == [b"old"]
    write(store_at("copy"), Ranking([b"new"]))
    assert 0 < client.ttl("copy") <= 1000 and client.keys() == [b"copy"]


def test_readers_never_see_half_an_update(client, store_at):
    versions = [Ranking([b"%d-%d" % (version, n) for n in range(12_000)]) for version in range(4)]
    copy = store_at("copy")
    write(copy, versions[0])
    writer = threading.Thread(target=lambda: [write(copy, each) for each in versions[1:]])
    writer.start()
    sizes = {client.zcard("copy")}
    while writer.is_alive():
        sizes.add(client.zcard("copy"))
    assert sizes == {12_000} and copy.read_copy().digest == versions[-1].digest


def test_a_missing_key_another_type_and_a_limit_are_distinct(client, store_at):
    client.set("text", "precious")
    client.zadd("board", {"a": 2, "b": 1})
    with pytest.raises(InputError, match="does not exist"):
        store_at("missing").read()
    store = store_at("text")
    for attempt in (store.read, store.read_copy, store.claim, lambda: write(store, Ranking([b"a"]))):
        with pytest.raises(InputError, match="another type"):
            attempt()
    assert client.get("text") == b"precious"
    with pytest.raises(LimitError):
        store_at("board", limits=Limits(items=1)).read()


@pytest.mark.parametrize("rights", [["+@read"], ["+zcard", "+zrevrange"]])
@pytest.mark.usefixtures("skipping_clock")
async def test_a_reader_with_few_rights_sees_changes_and_cannot_write(tmp_path, store_at, rights):
    with run_redis(tmp_path) as node:
        node.client.execute_command("ACL SETUSER", "reader", "on", ">s3/cret", "~board", *rights)
        node.client.zadd("board", {"a": 1})
        store = store_at("board", node.port, 0, "reader:s3%2Fcret@")
        async with aclosing(store.watch()) as changes:
            assert (await following(changes)).values == [b"1"]
            node.client.zincrby("board", 1, "a")
            assert (await following(changes)).values == [b"2"]
        wrong = store_at("board", node.port, 0, "reader:cret@")
        for attempt in (store.claim, lambda: write(store, Ranking([b"x"])), wrong.read):
            with pytest.raises(InputError, match=r"permissions|password") as caught:
                attempt()
            assert "cret" not in str(caught.value)
        assert node.client.zrange("board", 0, -1) == [b"a"]


@pytest.mark.usefixtures("skipping_clock")
async def test_watching_outlives_the_server(tmp_path, store_at):
    with run_redis(tmp_path) as node:
        node.client.zadd("board", {"a": 1})
        store = store_at("board", node.port, 0)
        async with aclosing(store.watch()) as changes:
            await following(changes)
            node.kill()
            assert isinstance(await following(changes), NetworkError)
            with pytest.raises(NetworkError):
                store.read_copy()
            with run_redis(tmp_path, port=node.port) as node:
                node.client.zadd("board", {"a": 1})
                assert texts(await following(changes)) == ["a"]


def test_a_silent_server_times_out():
    with socket.create_server((HOST, 0)) as silent:
        url = f"redis://{HOST}:{silent.getsockname()[1]}?key=k&socket_timeout=0.1"
        with closing(open_store(url)) as store, pytest.raises(NetworkError, match="Timeout"):
            store.read()


def test_tls_verifies_the_server(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(tmp_path / "node.pem")
    port, tls_port = free_ports(2)
    options = f"--tls-port {tls_port} --tls-cert-file node.pem --tls-key-file node.pem --tls-auth-clients no"
    with run_redis(tmp_path, *options.split(), port=port) as node:
        node.client.zadd("board", {"a": 1})
        url = f"rediss://{HOST}:{tls_port}?key=board"
        with closing(open_store(f"{url}&ssl_ca_certs={tmp_path / 'ca.pem'}")) as store:
            assert texts(store.read()) == ["a"]
        with closing(open_store(url)) as store, pytest.raises(NetworkError, match="certificate verify"):
            store.read()


@pytest.mark.usefixtures("skipping_clock")
async def test_an_edit_touches_a_copy(client, store_at):
    async with aclosing(store_at("copy").touched()) as touches:
        await following(touches)
        client.zadd("copy", {"intruder": 1})
        assert await following(touches) is None


def test_any_node_of_a_cluster_serves_any_key(redis_cluster_port, store_at):
    with closing(redis.RedisCluster(HOST, redis_cluster_port)) as cluster:
        keys = [f"store-{n}" for n in range(6)]
        assert len({cluster.get_node_from_key(key).port for key in keys}) == 3
        for key in keys:
            cluster.zadd(key, {key: 2.5, "b": 1})
            store = store_at(key, redis_cluster_port, 0)
            assert texts(store.read()) == [key, "b"]
            store.claim()
            write(store, Ranking([b"new"]))
            assert cluster.zrange(key, 0, -1) == [b"new"]
        with pytest.raises(InputError, match="does not exist"):
            store_at("store-missing", redis_cluster_port, 0).read()


async def test_watching_follows_a_key_that_moves_and_outlives_the_node_in_the_url(
    tmp_path, store_at, monkeypatch
):
    monkeypatch.setattr("ranksync.store.redis.sorted_set.RETRY", 0.1)
    with run_cluster(tmp_path) as nodes:
        first, second, _ = nodes
        slot = first.client.execute_command("CLUSTER KEYSLOT", "b")
        first.client.zadd("b", {"old": 1})
        async with aclosing(store_at("b", first.port, 0).watch()) as changes:
            assert texts(await following(changes)) == ["old"]
            first.client.delete("b")
            heir = second.client.execute_command("CLUSTER MYID")
            for node in nodes:
                node.client.execute_command("CLUSTER SETSLOT", slot, "NODE", heir)
            first.kill()
            second.client.zadd("b", {"new": 1})
            while isinstance(change := await following(changes), NetworkError) or not len(change):
                pass
            assert texts(change) == ["new"]


@pytest.mark.parametrize(
    "url",
    [
        "redis://:s3cret@localhost/0",
        "redis://:s3cret/x@localhost/0?key=k",
        "redis://:s3cret@localhost/zero?key=k",
        "redis://:s3cret@[::1/0?key=k",
        "redis://localhost/0?key=k&pasword=s3cret",
        "redis:/:s3cret@localhost/0?key=k",
        "redis://:s3cret@localhost/0?key=k&order=up",
        "redis://:s3cret@one,two/0?key=k",
        "redis+sentinel://:s3cret@localhost?key=k",
        "unix://:s3cret@host/redis.sock?key=k",
        "valkey://:s3cret@localhost/0?key=k",
    ],
)
def test_a_bad_url_is_not_repeated(url):
    with pytest.raises(UsageError) as caught:
        open_store(url)
    assert "s3cret" not in str(caught.value)


def test_the_label_has_no_password():
    store = open_store("rediss://me:s3cret@[::1]?key=board&password=s3cret")
    assert (store.label, *store.names, store.kind) == ("rediss://[::1]:6379/0?key=board", "board", Kind.REDIS)


def test_without_the_extra_the_message_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "redis", None)
    monkeypatch.delitem(sys.modules, "ranksync.store.redis.sorted_set", raising=False)
    with pytest.raises(UsageError, match=r"ranksync\[redis\]"):
        open_store("redis://localhost?key=k")


def test_a_unix_socket_and_a_password_from_a_file_or_the_environment(tmp_path, monkeypatch):
    (secret := tmp_path / "secret").write_text("s3cret\n")
    with (
        tempfile.TemporaryDirectory() as short,
        run_redis(tmp_path, "--unixsocket", f"{short}/r.sock") as node,
    ):
        node.client.execute_command("SELECT", 2)
        node.client.zadd("board", {"a": 1})
        node.client.config_set("requirepass", "s3cret")
        url = f"unix://{short}/r.sock?db=2&key=board"
        for option, variables in [
            (f"&password_file={secret}", {}),
            ("", {"RANKSYNC_REDIS_PASSWORD": "s3cret"}),
            ("", {"RANKSYNC_REDIS_PASSWORD_FILE": str(secret)}),
            ("&password=s3cret", {"RANKSYNC_REDIS_PASSWORD": "another"}),
        ]:
            with monkeypatch.context() as patch:
                for name, value in variables.items():
                    patch.setenv(name, value)
                with closing(open_store(url + option)) as store:
                    assert texts(store.read()) == ["a"]
        with closing(open_store(url)) as store, pytest.raises(InputError, match="password"):
            store.read()


def test_a_cluster_uses_the_database_that_is_named_or_refuses(redis_cluster_port, store_at):
    with pytest.raises(InputError, match="SELECT is not allowed"):
        write(store_at("board", redis_cluster_port, 5), Ranking([b"a"]))


@pytest.mark.parametrize(
    ("certified", "option"), [("localhost", ""), ("nodes.example", "&ssl_hostname=nodes.example")]
)
def test_a_cluster_that_announces_addresses_may_name_a_host_in_its_certificates(tmp_path, certified, option):
    authority, (port, tls_port, bus) = trustme.CA(), free_ports(3)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert(certified).private_key_and_cert_chain_pem.write_to_path(tmp_path / "node.pem")
    options = (
        f"--tls-port {tls_port} --tls-cert-file node.pem --tls-key-file node.pem --tls-auth-clients no "
        f"--tls-cluster yes --tls-ca-cert-file ca.pem --cluster-enabled yes --cluster-port {bus} "
        f"--cluster-announce-ip {HOST}"
    )
    with run_redis(tmp_path, *options.split(), port=port) as node:
        node.client.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
        url = f"rediss://localhost:{tls_port}?key=board&ssl_ca_certs={tmp_path / 'ca.pem'}"
        wait_until(
            lambda: node.client.execute_command("CLUSTER INFO")["cluster_state"] == "ok", "the cluster"
        )
        node.client.zadd("board", {"a": 1})
        with closing(open_store(url + option)) as store:
            assert texts(store.read()) == ["a"]
        with (
            closing(open_store(f"{url}&ssl_hostname=other.example")) as store,
            pytest.raises(NetworkError, match="mismatch"),
        ):
            store.read()
