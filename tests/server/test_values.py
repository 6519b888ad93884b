"""Scores and Documents as sources and copies, and a server whose rankings a program adds and removes."""

from contextlib import aclosing
from decimal import Decimal

import numpy as np
import pytest
import redis
from hypothesis import given, settings
from hypothesis import strategies as st

from ranksync import (
    Command,
    Document,
    GuardError,
    InputError,
    RefusedError,
    Scores,
    UsageError,
    blocking,
    follow,
    publish,
    pull,
    serve,
)
from ranksync.protocol import names
from tests.store.redis.servers import HOST
from tests.support import ANY_PORT, drained, edited, made_up, next_report, put, table, until

pytestmark = pytest.mark.usefixtures("remembered_codes", "quick_retries")

ITEMS = made_up(200)
OLD, NEW = table(ITEMS), table(edited(ITEMS))


@pytest.fixture(scope="module")
def shared_server():
    with blocking.serve({"top": []}, ANY_PORT) as server:
        yield server


@settings(max_examples=40)
@given(
    versions=st.lists(
        st.dictionaries(st.binary(max_size=3), st.floats(allow_nan=False) | st.integers(0, 3)),
        min_size=2,
        max_size=2,
    ),
    orders=st.tuples(*[st.sampled_from(["asc", "desc"])] * 2),
)
def test_any_scores_come_in_the_sources_order(shared_server, versions, orders):
    old, new = versions
    shared_server.update("top", Scores(new, orders[0]))
    report = blocking.pull(shared_server.address, Scores(old, orders[1]), allow_shrink=True)
    assert list(report.scores.items()) == sorted(
        new.items(), key=lambda row: row[1], reverse=orders[0] == "desc"
    )
    assert (report.items, report.loss, report.written, report.data) == (
        list(report.scores),
        None,
        False,
        None,
    )
    assert blocking.pull(shared_server.address, Scores(report.scores, orders[0])).protocol == names.UNCHANGED


async def test_scores_follow_by_deltas_and_the_value_is_only_read():
    board = Scores({item: 1000 - place for place, item in enumerate(ITEMS)})
    copy = Scores(board)
    async with serve({"top": board}, ANY_PORT) as server, aclosing(follow(server.address, copy)) as reports:
        assert (await next_report(reports)).protocol == names.UNCHANGED
        board[ITEMS[9]] = 2000.5
        await server.update("top", board)
        report = await next_report(reports)
    assert (report.protocol, report.changes.revalued, report.items[0]) == (names.DELTA, 1, ITEMS[9])
    assert report.scores == board != copy and report.forward_bytes < 60


async def test_a_table_gives_its_scores_whatever_the_order_of_its_ties():
    text = "player,wins,score\nann,1,30\nbob,3,20\ncy,2,20\n"
    async with serve({"top": Document(text, "csv"), "list": ["x", "y"]}, ANY_PORT) as server:
        by_score, by_wins = [
            await pull(f"{server.address}/top", Scores(), score=each) for each in (None, "wins")
        ]
        assert list(by_score.scores.items()) == [(b"ann", 30), (b"bob", 20), (b"cy", 20)]
        assert list(by_wins.scores.items()) == [(b"bob", 3), (b"cy", 2), (b"ann", 1)]
        assert (await pull(f"{server.address}/list", Scores())).scores == {b"x": 2, b"y": 1}
        assert (await pull(f"{server.address}/top", Scores(), top=1)).scores == {b"ann": 30}
        assert (await pull(f"{server.address}/top")).scores is None


async def test_scores_go_to_files_and_to_redis(redis_port):
    board = Scores({"ann": np.int64(3), "bob": Decimal("2.5"), "cy": 2.5})
    async with serve({"top": board}, ANY_PORT) as server:
        assert (
            await pull(server.address, Document(format="csv"))
        ).data == b"member,score\nann,3\nbob,2.5\ncy,2.5\n"
        report = await pull(server.address, f"redis://{HOST}:{redis_port}?key=from-scores")
    with redis.Redis(HOST, redis_port) as client:
        assert client.zrevrange("from-scores", 0, -1, withscores=True) == list(report.scores.items())
    assert report.scores == {b"ann": 3, b"bob": 2.5, b"cy": 2.5}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Scores({"a": 1}, order="up"), "'desc' or 'asc'"),
        (lambda: Scores(["ann", "bob"]), "a mapping"),
        (lambda: Scores({"a": "1"}), "no number"),
        (lambda: Scores({"a": None}), "no number"),
        (lambda: Scores({"a": float("nan")}), "no number"),
        (lambda: Scores({"a": 2**53 + 1}), "more digits"),
        (lambda: Scores({"a": 1, b"a": 2}), "twice"),
        (lambda: Scores({7: 1}), "not int"),
        (lambda: Document(None, "csv"), "not NoneType"),
        (lambda: Document(b"", "xls"), "unknown format"),
        (lambda: Document("\ud800", "csv"), "not valid Unicode"),
        (lambda: 7, "not int"),
    ],
)
async def test_bad_values_name_the_cause(tmp_path, make, message):
    with pytest.raises(UsageError, match=message):
        await publish(make(), tmp_path)


@pytest.mark.parametrize(
    ("copy", "options"),
    [
        (Scores(), {"exact": True}),
        (Scores(), {"on_change": "true"}),
        (Document(), {"format": "csv"}),
        (Document(), {"score": "x"}),
        (Document(), {"all": True}),
        (Command("true"), {}),
    ],
)
async def test_options_that_a_value_cannot_take(shared_server, copy, options):
    with pytest.raises(UsageError):
        await pull(shared_server.address, copy, **options)


async def test_a_document_is_synced_as_a_file_is():
    saved = b"\xef\xbb\xbf" + NEW.replace(b"\n", b"\r\n")
    async with serve({"top": Document(saved, "csv")}, ANY_PORT) as server:
        cleaned = await pull(server.address, copy := Document(OLD, "csv"))
        exact = await pull(server.address, Document(OLD.replace(b"\n", b"\r\n"), "csv"), exact=True)
        converted = await pull(server.address, Document(format="jsonl"), top=1)
        with pytest.raises(GuardError):
            await pull(server.address, Document(table(made_up(900)), "csv"))
    assert (cleaned.data, cleaned.protocol, cleaned.written, copy.data) == (NEW, names.RECONCILE, False, OLD)
    assert (exact.data, exact.changes, exact.items) == (saved, cleaned.changes, edited(ITEMS))
    assert converted.data == b'{"rank": 1, "player": "%b", "score": "999"}\n' % ITEMS[0]


async def test_values_through_a_published_folder(nginx, no_proxy, tmp_path):
    url = f"{nginx.url}/{tmp_path.name}"
    await publish(Scores({"bob": 7, "ann": 7, "cy": 1}, "asc"), tmp_path)
    assert list((await pull(url, Scores())).scores.items()) == [(b"cy", 1), (b"bob", 7), (b"ann", 7)]
    await publish(Document(OLD, "csv"), tmp_path)
    assert [(await pull(url, Document(format="csv"), exact=exact)).data for exact in (True, False)] == [
        OLD
    ] * 2


async def test_update_takes_any_value_and_a_failure_changes_nothing(tmp_path):
    values = [Scores({"b": 1}), Document('["c"]', "json"), Command("echo d"), ["e"]]
    async with serve({"top": ["a"], "file": put(tmp_path / "file.txt", [b"x"])}, ANY_PORT) as server:
        for value, item in zip(values, [b"b", b"c", b"d", b"e"], strict=True):
            await server.update("top", value)
            for bad, error in (
                (Document("[", "json"), InputError),
                (Command("false"), InputError),
                ("x", UsageError),
            ):
                with pytest.raises(error):
                    await server.update("top", bad)
            report = await pull(f"{server.address}/top")
            assert (report.items, report.stale) == ([item], None)
        with pytest.raises(UsageError, match="no ranking named 'file'"):
            await server.update("file", ["y"])


async def test_rankings_are_added_and_removed(tmp_path):
    async with serve(listen=ANY_PORT, state=tmp_path / "state") as server:
        await server.add("top", ["a"])
        with pytest.raises(UsageError, match="already"):
            await server.add("top", ["b"])
        with pytest.raises(InputError):
            await server.add("file", tmp_path / "file.txt")
        await server.add("file", put(tmp_path / "file.txt", [b"x"]))
        async with drained(follow(f"{server.address}/top")) as reports:
            await until(lambda: reports)
            await server.remove("top")
            with pytest.raises(RefusedError, match="just now"):
                await pull(f"{server.address}/top")
            with pytest.raises(UsageError, match="nothing was added"):
                await server.remove("top")
            await server.add("top", Scores({"b": 1}))
            await until(lambda: reports[-1].items == [b"b"])
