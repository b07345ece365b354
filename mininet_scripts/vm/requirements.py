"""What a machine needs in order to run the guest."""

import platform

from mininet_scripts.system.programs import find

QEMU = "qemu-system-x86_64"
_PACKAGES = {QEMU: "qemu-system-x86", "depmod": "kmod", "modprobe": "kmod", "setpriv": "util-linux"}


def has_the_processor() -> bool:
    """The guest runs this machine's own programs, under an x86-64 kernel."""
    return platform.machine() == "x86_64"


def missing_vm_programs() -> dict[str, str]:
    """Return the programs that the virtual machine needs and this one lacks, each with its Debian package."""
    return {program: package for program, package in _PACKAGES.items() if not find(program)}


def vm_obstacle() -> str | None:
    """Say why no virtual machine can run here, or return ``None``."""
    if not has_the_processor():
        return "the virtual machine runs this machine's own programs, and is made only for x86-64"
    if missing := missing_vm_programs():
        return f"the virtual machine needs {', '.join(missing)}: run `flowloom setup --vm`"
    return None
