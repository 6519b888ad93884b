"""ranksync.blocking in a script and under a running loop; and the manual's Python, as it is written there."""

import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import ranksync
from ranksync import NetworkError, Scores, UsageError, blocking
from tests.support import (
    ANY_PORT,
    DEADLINE,
    accepts_connections,
    dying_with_us,
    free_port,
    is_running,
    wait_until,
)

ROOT = Path(__file__).parents[1]


def round_trip(folder):
    with blocking.serve({"top": Scores({"ann": 1, "bob": 2})}, ANY_PORT) as server:
        assert blocking.pull(server.address, Scores()).scores == {b"bob": 2, b"ann": 1}
        assert blocking.publish(f"ranksync://{server.address}", folder)
        for report in blocking.follow(f"{server.address}/top"):
            if report.items == [b"cy"]:
                break
            server.add("other", ["x"])
            server.remove("other")
            server.reload()
            server.update("top", ["cy"])
    assert not accepts_connections(server.address)
    with pytest.raises(UsageError, match="closed"):
        server.update("top", [])


def test_in_a_script_and_no_thread_is_left(tmp_path):
    before = set(threading.enumerate())
    round_trip(tmp_path)
    wait_until(lambda: set(threading.enumerate()) <= before)


async def test_where_a_loop_is_running_as_in_a_notebook(tmp_path):
    round_trip(tmp_path)


def test_errors_are_raised_as_they_are(tmp_path):
    with pytest.raises(NetworkError, match="cannot connect"):
        ranksync.blocking.pull(f"127.0.0.1:{free_port()}")
    with pytest.raises(ranksync.InputError):
        blocking.serve(tmp_path / "missing.csv", ANY_PORT)
    with pytest.raises(UsageError):
        next(blocking.follow("127.0.0.1:1", "-"))


def test_another_thread_may_close_a_server():
    server = blocking.serve({"top": []}, ANY_PORT)
    (closer := threading.Timer(0.2, server.close)).start()
    server.serve_forever()
    closer.join()
    assert not accepts_connections(server.address)


SERVE = "server = serve({'top': ['ann']}, '127.0.0.1:0')\n"
WAITS = "echo $$ > draft; mv draft ready; exec sleep 1000"


@pytest.mark.parametrize(
    "call",
    [
        SERVE + "open('ready', 'w').close(); server.serve_forever()",
        SERVE + "for report in follow(server.address, 'copy.txt'): open('ready', 'w').close()",
        SERVE
        + "for report in follow(server.address, 'copy.txt'): open('ready', 'w').close(); time.sleep(1000)",
        SERVE + f"pull(server.address, 'copy.txt', on_change='{WAITS}')",
        f"publish(ranksync.Command('{WAITS}'), 'site')",
        f"serve({{'top': ranksync.Command('{WAITS}')}}, '127.0.0.1:0')",
    ],
    ids=["serve", "follow", "in the loop", "pull", "publish", "loading"],
)
def test_ctrl_c_ends_it_cleanly(tmp_path, call):
    body = call.replace("\n", "\n    ")
    script = (
        "import signal, time, ranksync\nfrom ranksync.blocking import *\n"
        f"signal.signal(signal.SIGINT, signal.default_int_handler)\ntry:\n    {body}\n"
        "except KeyboardInterrupt:\n    print('interrupted')\n"
    )
    program = dying_with_us([sys.executable, "-W", "error", "-c", script])
    with subprocess.Popen(
        program, cwd=tmp_path, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        wait_until((tmp_path / "ready").exists)
        process.send_signal(signal.SIGINT)
        printed, said = process.communicate(timeout=DEADLINE)
    assert (printed, process.returncode, list(tmp_path.glob(".ranksync*"))) == ("interrupted\n", 0, [])
    assert [line for line in said.splitlines() if "hook-cut-off" not in line] == []
    assert not any(map(is_running, (tmp_path / "ready").read_text().split()))


def test_a_script_may_end_with_a_server_and_a_follower_open(tmp_path):
    script = f"from ranksync.blocking import *\n{SERVE}"
    script += "reports = follow(server.address)\nprint(next(reports).items)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=DEADLINE)
    assert (done.returncode, done.stdout, done.stderr) == (0, "[b'ann']\n", "")


@pytest.mark.parametrize("page", ["README.md", "docs/api.md", "docs/recipes.md"])
def test_the_manuals_python_prints_what_its_comments_say(tmp_path, page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        done = subprocess.run(
            [sys.executable, "-c", block], cwd=tmp_path, capture_output=True, text=True, timeout=DEADLINE
        )
        assert (done.returncode, done.stderr) == (0, "")
        assert done.stdout.splitlines() == re.findall(r"print\(.*\)  # (.*)", block)
