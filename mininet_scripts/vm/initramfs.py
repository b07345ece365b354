"""The guest's first file system. It mounts the host's files, and hands over to the agent."""

import os
import stat
import sys

from mininet_scripts.vm.kernel import Kernel

ROOT_TAG = "host"
MOUNT_OPTIONS = "trans=virtio,version=9p2000.L,msize=512000,noxattr"

_BOOT_MODULES = ("virtio_pci", "virtio_console", "9pnet_virtio", "9p", "overlay")
# The host's root is read-only, under a layer in memory that takes the guest's writes. Paths come from
# files, so that none is ever read as shell text. The last shell stays, to reap orphans.
_INIT = f"""#!/bin/busybox sh
set -e
/bin/busybox mount -t proc proc /proc
/bin/busybox --install -s /bin
mkdir /host /memory /new
for module in /modules/*; do insmod "$module"; done
mount -t 9p -o {MOUNT_OPTIONS},ro,cache=loose {ROOT_TAG} /host
mount -t tmpfs -o mode=755 memory /memory
mkdir /memory/changes /memory/work
mount -t overlay -o lowerdir=/host,upperdir=/memory/changes,workdir=/memory/work root /new
mount -t proc proc /new/proc
mount -t sysfs sys /new/sys
mount -t devtmpfs dev /new/dev
mount -t tmpfs -o mode=755 run /new/run
mkdir /new/dev/pts /new/dev/shm
mount -t devpts pts /new/dev/pts
mount -t tmpfs shm /new/dev/shm
ln -s /proc/self/fd /new/dev/fd
ln -s fd/0 /new/dev/stdin
ln -s fd/1 /new/dev/stdout
ln -s fd/2 /new/dev/stderr
chroot /new /bin/mkdir -p /lib/modules
chroot /new /bin/mount -t tmpfs modules /lib/modules
chroot /new /bin/ln -s "$(cat /path-of-modules)" /lib/modules/
hostname guest
ip link set lo up
exec switch_root /new /bin/sh -c '"$0" -P -m mininet_scripts.vm.agent; exit' "$(cat /path-of-python)"
"""


def initramfs(kernel: Kernel) -> bytes:
    """Return a cpio archive in the "newc" format."""
    files = {
        "init": _INIT.encode(),
        "bin/busybox": kernel.busybox.read_bytes(),
        "path-of-modules": os.fsencode(kernel.modules),
        "path-of-python": os.fsencode(sys.executable),
    }
    for position, module in enumerate(kernel.files_of(*_BOOT_MODULES)):
        files[f"modules/{position:02}-{module.name}"] = module.read_bytes()
    return b"".join(
        [
            *(_entry(folder, stat.S_IFDIR) for folder in ("bin", "modules", "proc")),
            *(_entry(name, stat.S_IFREG, content) for name, content in files.items()),
            _entry("TRAILER!!!", 0),
        ]
    )


def _entry(name: str, kind: int, content: bytes = b"") -> bytes:
    # Inode, mode, owner, group, links, time, size, four device numbers, the name's length, a checksum.
    fields = (0, kind | 0o755, 0, 0, 1, 0, len(content), 0, 0, 0, 0, len(name) + 1, 0)
    header = b"070701" + b"".join(b"%08x" % field for field in fields) + name.encode() + b"\0"
    return b"".join(part + bytes(-len(part) % 4) for part in (header, content))
