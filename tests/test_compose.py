"""The compose file's own commands, run as local processes with loopback for the network."""

import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import yaml

from tests.support import DEADLINE, accepts_connections, free_port, wait_until

ROOT = Path(__file__).parents[1]


def test_the_two_nodes_converge(tmp_path):
    text = (ROOT / "docker-compose.yml").read_text()
    text = re.sub(r"[\w.]+:7265", address := f"127.0.0.1:{free_port()}", text)
    services = yaml.safe_load(re.sub(r"\$\{\w+:-(.*?)\}", r"\1", text))["services"]
    path = os.pathsep.join([str(Path(sys.executable).parent), str(ROOT / "docker"), os.environ["PATH"]])

    def run(name, arguments, **settings):
        (tmp_path / name).mkdir(exist_ok=True)
        environment = {"PATH": path, **services[name]["environment"]}
        return subprocess.Popen(arguments, cwd=tmp_path / name, env=environment, **settings)

    def start(name):
        with (tmp_path / f"{name}.log").open("w") as log:
            node = run(
                name, services[name]["entrypoint"] + services[name]["command"], stderr=log, process_group=0
            )
        nodes.callback(node.wait)
        nodes.callback(os.killpg, node.pid, signal.SIGKILL)

    def is_healthy():
        check = services["transmitter"]["healthcheck"]["test"][1:]
        return (
            run("transmitter", check, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).wait(DEADLINE)
            == 0
        )

    def syncs(name):
        log = (tmp_path / f"{name}.log").read_text()
        return re.findall(r" sync .*protocol=(\w+) .*forward_bytes=\d+ feedback_bytes=\d+", log)

    source, copy = tmp_path / "transmitter" / "top.txt", tmp_path / "receiver" / "copy.txt"
    with ExitStack() as nodes:
        start("transmitter")
        wait_until(lambda: accepts_connections(address))
        assert is_healthy()
        start("receiver")
        wait_until(lambda: "delta" in syncs("receiver") and "delta" in syncs("transmitter"))
        wait_until(lambda: copy.read_bytes() == source.read_bytes())
    assert syncs("receiver")[0] not in ("delta", "unchanged")
