"""Which file system a path is on, found without touching it, since one that hangs would block the caller."""

import os
import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

# Only this kernel writes to these, so it knows of every change. A network or FUSE file system accepts a watch
# too, but is silent about what other machines do. An unknown one is taken for such, which costs only time.
_LOCAL = frozenset(
    {"bcachefs", "btrfs", "erofs", "exfat", "ext2", "ext3", "ext4", "f2fs", "jffs2", "jfs", "ntfs3"}
    | {"overlay", "ramfs", "rootfs", "squashfs", "tmpfs", "ubifs", "vfat", "xfs", "zfs"}
)
_TABLE = Path("/proc/self/mountinfo")


class Mount(NamedTuple):
    device: str
    """The same for all mounts of one file system."""
    is_local: bool


UNKNOWN = Mount("", is_local=False)


def mount_table() -> dict[str, Mount]:
    """By mount point. It is empty on systems other than Linux."""
    try:
        return _parse(_TABLE.read_bytes())
    except OSError:
        return {}


def mount_of(path: str, table: dict[str, Mount]) -> Mount:
    """Of an absolute path, taken to have no symbolic links."""
    while path not in table and path != (parent := path.rpartition("/")[0] or "/"):
        path = parent
    return table.get(path, UNKNOWN)


@lru_cache(1)
def _parse(text: bytes) -> dict[str, Mount]:
    """The format is in proc_pid_mountinfo(5). A later mount on the same point hides the earlier."""
    table = {}
    for line in text.split(b"\n")[:-1]:
        fields = line.split(b" ")
        point = re.sub(rb"\\([0-7]{3})", lambda octal: bytes([int(octal[1], 8)]), fields[4])
        kind = os.fsdecode(fields[fields.index(b"-") + 1])
        table[os.fsdecode(point)] = Mount(fields[2].decode(), kind in _LOCAL)
    return table
