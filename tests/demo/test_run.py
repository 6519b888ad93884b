from ranksync.demo.damage import CASES
from tests.support import (
    command,
)


def test_demo():
    done = command("demo", prelude="from ranksync.demo import run; run._TRIALS = run._AUTO_TRIALS = 2")
    assert (done.returncode, done.stderr) == (0, "")
    assert all(case.title in done.stdout for case in CASES)
