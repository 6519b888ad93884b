"""Has the second release write the files in `golden/`: `python -m tests.release.make_golden`.

It writes only the folders that are missing, since a golden file never changes.
"""

import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from tests.release.golden_sources import FOLDERS, GOLDEN, STATE, VIEWS, Folder, state_list, state_source
from tests.release.peers import Peer, extract, missed
from tests.release.tables import put


def publish(release: Peer, folder: Folder, scratch: Path) -> Path:
    for version in range(2):
        release("publish", put(scratch / folder.source, folder.content(version)), scratch / "site")
    if wrong := missed(folder.paths, seen := release("probe", "paths")):
        raise SystemExit(f"expected {wrong}, but the release saw {seen}")
    return scratch / "site"


def keep_state(server: Peer, scratch: Path, version: int, views: list[str]) -> Path:
    """Serve that version until each of the views has been pulled, and stop."""
    sources = {"top": put(scratch / "top.csv", state_source(version)), "list": state_list(version)}
    address = server("serve", sources, state=scratch / "state")
    for view in views:
        server("pull", f"{address}/top", scratch / f"{view}-{version}.csv", **VIEWS[view][1])
    server.reset()
    return scratch / "state"


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as temporary,
        closing(Peer(extract("second", Path(temporary)), probes="second")) as release,
    ):
        for name in [*FOLDERS, "state"]:
            if (GOLDEN / name).exists():
                continue
            (scratch := Path(temporary, name)).mkdir()
            if name in FOLDERS:
                made = publish(release, FOLDERS[name], scratch)
            else:
                for version, views in enumerate(STATE):
                    made = keep_state(release, scratch, version, views)
            shutil.copytree(made, GOLDEN / name, ignore=shutil.ignore_patterns(".*"))
            print(name)


if __name__ == "__main__":
    main()
