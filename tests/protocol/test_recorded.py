"""The wire format is a promise: what a released server sent must still make an exact copy.

If one of these fails, mend the code and not the recording. No search in them needed a top-up, so they hold
however the ends' choices are tuned.
"""

import json
from pathlib import Path

import pytest

from ranksync.wire.frames import Frame
from ranksync.wire.link import Link
from tests.protocol.exchange import as_ranking, assert_same, ends
from tests.protocol.recorded import CASES

FRAMES = json.loads(Path(__file__).with_name("recorded.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_recorded_frames_still_make_an_exact_copy(name):
    old, new, _ = CASES[name]
    steps = ends(old, new)[1](Link())
    next(steps)
    *earlier, last = (Frame(bytes.fromhex(payload)) for payload in FRAMES[name])
    for frame in earlier:
        assert not steps.send(frame).control
    with pytest.raises(StopIteration) as stop:
        steps.send(last)
    assert_same(stop.value.value.document.ranking, as_ranking(new))
