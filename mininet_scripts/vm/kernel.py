"""The distribution's stock kernel, unpacked into the user's cache folder. Nothing is installed."""

import fcntl
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from mininet_scripts.errors import LabError
from mininet_scripts.system.programs import environment, run

# Debian's and Ubuntu's. Each depends on the packages of the current kernel.
_META_PACKAGES = ("linux-image-amd64", "linux-image-generic")
_KERNEL_PART = re.compile(r"^\s*(?:Pre)?Depends: (linux-(?:image|binary|modules|modules-extra)-\d\S+)$", re.M)


class Kernel(NamedTuple):
    """``root`` holds the files of the kernel's packages, and of a busybox that needs no libraries."""

    root: Path
    release: str

    @property
    def image(self) -> Path:
        return self.root / f"boot/vmlinuz-{self.release}"

    @property
    def modules(self) -> Path:
        return self.root / "lib/modules" / self.release

    @property
    def busybox(self) -> Path:
        return next(self.root.glob("**/bin/busybox"))

    def files_of(self, *modules: str) -> list[Path]:
        """Return the files of some modules and of those that they need, in the order of loading."""
        where = f"--dirname={self.root}", f"--set-version={self.release}", "--config=/dev/null"
        steps = run("modprobe", *where, "--show-depends", "--all", *modules)
        return [Path(path) for path in dict.fromkeys(re.findall(r"^insmod (.+?) ?$", steps, re.M))]


def kernel_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "flowloom/kernel"


def stock_kernel() -> Kernel:
    """Return the kernel in the cache. The first call fetches it, through apt."""
    root = kernel_folder()
    cache = root.parent
    try:
        if not root.exists():
            cache.mkdir(parents=True, exist_ok=True)
            with (cache / "kernel.lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                if not root.exists():
                    _fetch(root)
    except OSError as error:
        raise LabError(f"cannot unpack a kernel into {cache}: {error.strerror}") from None
    return _kernel_in(root)


def _fetch(root: Path) -> None:
    packages = kernel_packages()
    print(f"Unpacking {packages[0]} into {root}, this once.", file=sys.stderr)
    unfinished = root.with_suffix(".partial")
    shutil.rmtree(unfinished, ignore_errors=True)
    unfinished.mkdir()
    download = ["apt-get", "download", *packages, "busybox-static"]
    done = subprocess.run(download, cwd=unfinished, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise LabError(f"apt could not fetch the kernel; `apt-get update` may help: {done.stderr.strip()}")
    for package in list(unfinished.glob("*.deb")):
        run("dpkg-deb", "--extract", package, unfinished)
        package.unlink()
    if not (unfinished / "lib").exists():
        (unfinished / "lib").symlink_to("usr/lib")
    run("depmod", "--basedir", unfinished, _kernel_in(unfinished).release)
    unfinished.rename(root)


def kernel_packages() -> list[str]:
    if not shutil.which("apt-cache"):
        raise LabError("the virtual machine takes its kernel from apt, and so needs Debian or Ubuntu")
    for meta_package in _META_PACKAGES:
        if direct := _kernel_parts(meta_package):
            return list(dict.fromkeys([*direct, *_kernel_parts(*direct)]))
    raise LabError(f"apt knows neither {' nor '.join(_META_PACKAGES)}: run `apt-get update`")


def _kernel_parts(*packages: str) -> list[str]:
    command, in_english = ["apt-cache", "depends", *packages], environment() | {"LC_ALL": "C"}
    listed = subprocess.run(command, env=in_english, capture_output=True, text=True, check=False)
    return _KERNEL_PART.findall(listed.stdout)


def _kernel_in(root: Path) -> Kernel:
    for image in root.glob("boot/vmlinuz-*"):
        return Kernel(root, image.name.removeprefix("vmlinuz-"))
    raise LabError(f"{root} holds no kernel; delete that folder, and it is fetched again")
