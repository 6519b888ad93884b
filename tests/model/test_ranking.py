import numpy as np

from ranksync.model.ranking import Ranking, once


def test_the_digest_covers_order_boundaries_and_every_part():
    lists = [[], [b""], [b"", b""], [b"\n"], [b"a", b"b"], [b"b", b"a"], [b"ab"], [b"a\nb"], [b"a\n", b"b"]]
    rankings = [Ranking(items) for items in lists] + [
        Ranking([b"a"]),
        Ranking([b"a"], values=[b""]),
        Ranking([b"a"], values=[b"b"]),
        Ranking([b"a"], layout=b"b"),
        Ranking([b"a"], ranks=np.array([1])),
        Ranking([b"a"], ranks=np.array([2])),
    ]
    assert len({ranking.digest for ranking in rankings}) == len(rankings)


def test_derived_work_is_done_once_for_each_ranking():
    calls = []
    length = once(lambda ranking: calls.append(ranking) or len(ranking))
    first, second = Ranking([b"a"]), Ranking([])
    assert [length(first), length(second), length(first)] == [1, 0, 1]
    assert calls == [first, second]
