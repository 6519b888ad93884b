"""A real sshd and a real nginx, on free loopback ports."""

import getpass
import os
import shlex
import shutil
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

import ranksync
from tests.support import RANKSYNC, accepts_connections, dying_with_us, free_port, wait_until


def program(name):
    """Without it the test is skipped, except in CI, where it fails."""
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    return found or (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


@contextmanager
def _listening(command, port):
    with subprocess.Popen(dying_with_us(command)) as process:
        try:
            wait_until(lambda: process.poll() is not None or accepts_connections(f":{port}"))
            assert process.poll() is None
            yield
        finally:
            process.kill()


@contextmanager
def run_sshd(folder):
    """Gives `url`, to which a path is added, and the `options` of a pull that logs in as this user.

    `with_key(name, restrictions)` gives the options for a new key, which sshd does not know if they are None.
    `forced(name, *arguments)` gives those for a key that can only run `serve --stdio` with these arguments.
    """
    port, sshd = free_port(), program("sshd")

    def with_key(name, restrictions, passphrase=""):
        key = folder / name
        subprocess.run(
            [program("ssh-keygen"), "-q", "-t", "ed25519", "-N", passphrase, "-f", key], check=True
        )
        if restrictions is not None:
            with (folder / "authorized").open("a") as keys:
                keys.write(f"{restrictions} {key.with_suffix('.pub').read_text()}")
        rsh = f"{program('ssh')} -F none -i {key} -o UserKnownHostsFile={folder}/known -o IdentitiesOnly=yes"
        return {"rsh": rsh + " -o BatchMode=yes" * (not passphrase), "remote_command": shlex.join(RANKSYNC)}

    def forced(name, *arguments):
        command = shlex.join([*RANKSYNC, "serve", "--stdio", *map(str, arguments)]).replace('"', r"\"")
        return {"rsh": with_key(name, f'restrict,command="{command}"')["rsh"]}

    with_key("host", None)
    if os.getuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)  # for its privilege separation
    (folder / "known").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    (folder / "sshd.conf").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nAuthorizedKeysFile {folder}/authorized\n"
        "StrictModes no\nPasswordAuthentication no\nKbdInteractiveAuthentication no\nPidFile none\n"
        f"UsePAM {'yes' if os.getuid() == 0 else 'no'}\n"
        f"SetEnv HOME={folder} PYTHONPATH={Path(ranksync.__file__).parents[1]}\n"  # for no start-up files
    )
    with _listening([sshd, "-D", "-f", str(folder / "sshd.conf"), "-E", str(folder / "log")], port):
        yield SimpleNamespace(
            url=f"ssh://{getpass.getuser()}@127.0.0.1:{port}",
            options=with_key("user", ""),
            with_key=with_key,
            forced=forced,
            home=folder,
        )


@contextmanager
def run_nginx(folder, root, certificate):
    """It serves `root` at `url` and `secure_url`. `requests()` gives (path, status) of the new ones.

    Under /cache it is a cache in front of itself that revalidates when asked to, and under /deaf one that
    does not. Under /gzip it sends each file's .gz in its place, and under /no-deltas it bars those.
    """
    port, secure_port, log = free_port(), free_port(), folder / "access.log"
    temporary = "".join(
        f"{each}_temp_path {folder};" for each in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    cached = f"proxy_pass http://127.0.0.1:{port}/; proxy_cache edge; access_log off;"
    (folder / "users").write_text("ann:{PLAIN}s3cret\n")
    (folder / "nginx.conf").write_text(
        f"""daemon off; master_process off; pid {folder}/pid; events {{}}
        http {{
            {temporary}
            log_format brief '$uri $status'; access_log {log} brief;
            proxy_cache_path {folder}/cache keys_zone=edge:1m; proxy_cache_valid 200 404 1h;
            proxy_cache_key $request_uri;
            server {{
                listen 127.0.0.1:{port}; listen 127.0.0.1:{secure_port} ssl; root {root};
                ssl_certificate {certificate}; ssl_certificate_key {certificate};
                location ~ ^/moved(/.*) {{ return 302 $1; }}
                location ~ ^/unsafe(/.*) {{ return 302 http://127.0.0.1:{port}$1; }}
                location /cache/ {{ {cached} proxy_cache_bypass $http_cache_control; }}
                location /deaf/ {{ {cached} }}
                location /gzip/ {{ alias {root}/; gzip_static always; }}
                location /no-deltas/ {{ alias {root}/; location ~ delta$ {{ return 415; }} }}
                location /probe {{ access_log off; return 200 x; }}
                location /private/ {{ alias {root}/; auth_basic on; auth_basic_user_file {folder}/users; }}
            }}
        }}"""
    )

    def requests():
        with socket.create_connection(
            ("127.0.0.1", port)
        ) as probe:  # nginx has logged the others by its answer
            probe.sendall(b"GET /probe\r\n")
            probe.recv(1)
        lines = log.read_text().split()
        log.write_text("")
        return list(zip(lines[::2], map(int, lines[1::2]), strict=True))

    command = [program("nginx"), "-e", str(folder / "error.log"), "-c", str(folder / "nginx.conf")]
    with _listening(command, port):
        yield SimpleNamespace(
            url=f"http://127.0.0.1:{port}", secure_url=f"https://127.0.0.1:{secure_port}", requests=requests
        )
