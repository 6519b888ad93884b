"""The exchanges whose forward frames stand in recorded.json. None may depend on a random generator."""

from hashlib import sha256

import numpy as np

from ranksync.model.ranking import Ranking


def _item(number):
    return sha256(b"%d" % number).hexdigest()[:9].encode() + b".test"


def _table(items, changed=None):
    values = [b"changed" if item == changed else item[:6] for item in items]
    return Ranking(items, np.arange(len(items)) // 2 * 2 + 1, values, b"rank,item,score")


OLD = [_item(number) for number in range(400)]
MOVED = [OLD[300], *OLD[:100], *OLD[150:200], *OLD[100:150], *OLD[200:300], *OLD[301:]]
MIXED = [*MOVED[:50], _item(400), _item(401), *MOVED[51:]]

CASES = {
    "unchanged": (OLD, OLD, {}),
    "whole": ([], OLD[:150], {}),
    "delta": (OLD, MIXED, {"history": True}),
    "delta-table": (_table(OLD), _table(sorted(MIXED[:-9]), OLD[7]), {"history": True}),
    "moves": (OLD, MOVED, {}),
    "shuffled": (OLD, sorted(OLD, key=lambda item: item[::-1]), {}),
    "mixed": (OLD, MIXED, {}),
    "table": (_table(OLD), _table([OLD[1], OLD[0], *OLD[2:]], OLD[7]), {}),
}
