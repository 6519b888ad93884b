"""What surrounds an exchange: following, the token, TLS, notices, refusals and the command line."""

import json
from pathlib import Path

import pytest
import trustme

from tests.release.peers import Pair, Peer, PeerError, with_each_release, with_second_release
from tests.release.samples import ids, lines, moved

ITEMS = ids(300)


def refusal(pair: Pair, address: str, copy: list[bytes], **options: object) -> tuple[str, bool | None]:
    with pytest.raises(PeerError, match="refused") as raised:
        pair.client("pull", address, copy, **options)
    return raised.value.kind, raised.value.permanent


@pytest.mark.parametrize("low_feedback", [False, True], ids=["usual", "low feedback"])
@with_each_release
def test_follow(pair: Pair, tmp_path: Path, low_feedback: bool) -> None:
    (copy := tmp_path / "copy.txt").write_bytes(lines(moved(ITEMS, 3)))
    pair.serve(ITEMS)
    pair.client("follow", pair.address, copy, low_feedback=low_feedback)
    pair.check(pair.client("next_report"), "low-feedback" if low_feedback else "reconcile", ["connection"])
    assert copy.read_bytes() == lines(ITEMS)
    for items in (moved(ITEMS, 2, seed=1), [*ITEMS[5:], b"ann"]):
        pair.server("update", "top", items)
        pair.check(pair.client("next_report"), "delta", ["no connection"])
        assert copy.read_bytes() == lines(items)


@with_each_release
def test_an_idle_follower_is_kept_alive(pair: Pair) -> None:
    """Each end hears of the other's time-out, and sends keep-alives to suit it."""
    pair.serve(ITEMS, limits={"timeout": 2})
    pair.client("follow", pair.address, ITEMS, limits={"timeout": 2})
    pair.check(pair.client("next_report"), "unchanged", ["timeout: 2000"])
    pair.released("probe", "until", "keep-alive sent", "keep-alive heard")
    pair.server("update", "top", ITEMS[1:])
    assert pair.check(pair.client("next_report"), "delta", ["no connection"]).items == ITEMS[1:]


def test_the_default_time_out_goes_unsaid(pair: Pair) -> None:
    pair.serve(ITEMS, limits={"timeout": 60})
    assert pair.pull(ITEMS, "unchanged", ["no timeout"]).items == ITEMS


@with_each_release
def test_the_token(pair: Pair) -> None:
    pair.serve(ITEMS, token="sésame")
    assert pair.pull(moved(ITEMS, 3), "reconcile", ["challenge: 16 bytes"], token="sésame").items == ITEMS
    assert refusal(pair, pair.address, [], token="barley") == ("RefusedError", True)


def test_tls(pair: Pair, tmp_path: Path) -> None:
    authority, ca, cert = trustme.CA(), str(tmp_path / "ca.pem"), str(tmp_path / "server.pem")
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(cert)
    pair.serve(ITEMS, tls={"cert": cert, "key": cert})
    assert pair.pull(moved(ITEMS, 3), "reconcile", tls={"ca": ca}).items == ITEMS


@with_each_release
def test_rankings_by_name(pair: Pair) -> None:
    longest = "n" * 255
    address = pair.server("serve", {"top": [b"ann"], longest: [b"bob"]})
    pair.address = f"{address}/{longest}"
    assert pair.pull([], "whole").items == [b"bob"]
    assert refusal(pair, f"{address}/other", []) == ("RefusedError", True)


@with_each_release
def test_a_refusal_for_a_limit(pair: Pair) -> None:
    pair.serve([b"ann"], limits={"items": 10})
    assert refusal(pair, pair.address, ITEMS) == ("LimitError", True)


def test_a_refusal_for_a_breach_of_the_protocol(released: Peer, today: Peer) -> None:
    pair = Pair(today, released, released)
    pair.serve([b"ann"])
    released("probe", "send_malformed_hello")
    assert refusal(pair, pair.address, []) == ("ProtocolError", None)


@with_each_release
def test_status(pair: Pair) -> None:
    address = pair.server("serve", {"top": ITEMS, "none": []})
    rankings = json.loads(pair.client.command("status", address, "--json"))["rankings"]
    assert [(each["name"], each["items"], each["readable"], each["followers"]) for each in rankings] == [
        ("top", 300, True, 0),
        ("none", 0, True, 0),
    ]


def test_pull_from_the_command_line(pair: Pair, tmp_path: Path) -> None:
    (copy := tmp_path / "copy.txt").write_bytes(lines(moved(ITEMS, 3)))
    pair.serve(ITEMS)
    report = json.loads(pair.client.command("pull", pair.address, copy, "--json"))
    assert (report["protocol"], copy.read_bytes()) == ("reconcile", lines(ITEMS))


@pytest.mark.parametrize("option", [{"top": 5}, {"fail_if_stale": True}, {"header": False}])
def test_an_option_that_the_released_server_would_ignore_says_to_upgrade(
    released: Peer, today: Peer, tmp_path: Path, option: dict[str, object]
) -> None:
    address = released("serve", {"top": ITEMS})
    with pytest.raises(PeerError, match="upgrade the server"):
        today("pull", address, copy := tmp_path / "copy.txt", **option)
    assert not copy.exists()


@with_each_release
def test_a_released_server_cannot_tell_its_sources_age(released: Peer, today: Peer) -> None:
    with pytest.raises(PeerError, match="too old for --max-age"):
        today("pull", released("serve", {"top": ITEMS}), None, max_age="1h")


@with_second_release
def test_a_released_client_hears_that_a_source_has_aged(released: Peer, today: Peer) -> None:
    address = today("serve", {"top": ITEMS}, max_age=1e-6)
    with pytest.raises(PeerError, match="it has not changed for over"):
        released("pull", address, None, fail_if_stale=True)


@pytest.mark.parametrize(
    ("name", "text"),
    [("top.csv", b"rank|player|score\n1|ann|9\n2|bo|8\n"), ("top.tsv", b'1\t"a\t9\n2\tb\t8\n3\tc 7"\t7\n')],
)
def test_a_table_in_a_style_that_is_new_to_the_release(
    pair: Pair, tmp_path: Path, name: str, text: bytes
) -> None:
    (source := tmp_path / name).write_bytes(text)
    pair.serve(source)
    pair.pull(copy := tmp_path / f"copy-{name}", "whole")
    assert not pair.pull(copy, "unchanged").written
    assert copy.read_bytes() == text
