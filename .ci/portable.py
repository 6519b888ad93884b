"""Checks that ranksync builds with no compiler, and that its dependencies need none on other machines."""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

from packaging.requirements import Requirement

MACHINES = {  # name: the Python version, and the wheel tags that the machine accepts
    "Raspberry Pi OS, 64 bits": ("3.11", ["manylinux_2_28_aarch64", "manylinux2014_aarch64"]),
    "Alpine on x86-64": ("3.12", ["musllinux_1_2_x86_64"]),
    "Alpine on ARM": ("3.13", ["musllinux_1_2_aarch64"]),
    "Python 3.15": ("3.15", ["manylinux_2_28_x86_64", "manylinux2014_x86_64"]),
}

root = Path(__file__).parent.parent
project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
needed = list(map(Requirement, project["dependencies"] + project["optional-dependencies"]["redis"]))


def needed_by(python: str) -> list[str]:
    """pip would judge the markers by the Python that runs it, whatever --python-version says."""
    machine = {"python_version": python, "python_full_version": f"{python}.0", "sys_platform": "linux"}
    chosen = [each for each in needed if each.marker is None or each.marker.evaluate(machine)]
    return [str(each).partition(";")[0] for each in chosen]


with tempfile.TemporaryDirectory() as folder:
    for name, (python, tags) in MACHINES.items():
        options = [f"--dest={folder}", "--only-binary=:all:", f"--python-version={python}"]
        options += [f"--platform={tag}" for tag in tags]
        command = [sys.executable, "-m", "pip", "download", "--quiet", *options, *needed_by(python)]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            sys.exit(f"{name}: a dependency has no wheel\n{done.stderr}")
        print(f"{name}: every dependency has a wheel")

    # As a user installs it: with no extras, from a source tree that has no build in it.
    source, programs = Path(folder, "source"), Path(folder, "venv", "bin")
    shutil.copytree(
        root / "ranksync", source / "ranksync", ignore=shutil.ignore_patterns("*.so", "__pycache__")
    )
    for file in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(root / file, source)
    venv.create(programs.parent, with_pip=True)
    subprocess.run(
        [programs / "pip", "install", "--quiet", source], env=os.environ | {"CC": "false"}, check=True
    )
    (ranking := Path(folder, "top.csv")).write_text("rank,player,score\n1,ann,30\n2,bob,20\n")
    # This starts a server too: the "remote shell" drops the host's name, and runs the command here.
    shell = ["--rsh", "sh -c 'eval \"$1\"'", "--remote-command", programs / "ranksync"]
    for command in (["pull", f"ssh://here{ranking}", Path(folder, "copy.csv"), *shell], ["demo"]):
        subprocess.run([programs / "ranksync", *command], check=True, stdout=subprocess.DEVNULL, timeout=300)
    print("With no compiler and no extras: it installs, serves and pulls")
