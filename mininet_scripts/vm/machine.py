"""QEMU, with this machine's files, no network device and one serial line."""

import json
import multiprocessing
import os
import socket
import subprocess
import sys
import termios
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from mininet_scripts.errors import LabError, with_log
from mininet_scripts.system.port_forwarding import PortForwarder, in_background
from mininet_scripts.system.programs import environment
from mininet_scripts.vm.console import pass_input, pass_output, passing_interrupt, raw_terminal
from mininet_scripts.vm.initramfs import ROOT_TAG, initramfs
from mininet_scripts.vm.job import READY, Job
from mininet_scripts.vm.kernel import Kernel, stock_kernel
from mininet_scripts.vm.requirements import QEMU, vm_obstacle
from mininet_scripts.vm.wire import Wire
from topologies.errors import InputError

_KERNEL_OPTIONS = "console=ttyS0 quiet panic=-1 mitigations=off init_on_alloc=0"
_MEMORY_MB = 4096
_MAX_PROCESSORS = 4
_BOOT_TIMEOUT_S = {"kvm": 30, "tcg": 300}
# How many times longer than usual a lab waits for things, when QEMU emulates the processor.
_TCG_PATIENCE = 6
# These tell libraries what our processor can do. On the emulated one, they would crash NumPy or Numba.
_PROCESSOR_SETTINGS = ("OPENBLAS_CORETYPE", "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES")
_GUESTS_OWN = ("/dev", "/proc", "/run", "/sys")


def run_in_vm(command: Sequence[str], writable: Iterable[Path] = ()) -> int:
    """Run ``command`` as root in a guest, with our input and output, and return its exit status.

    The guest sees this machine's files. Only what it writes under the working folder or ``writable`` stays.
    """
    shared = _shared_folders([Path.cwd(), *writable])
    if problem := vm_obstacle():
        raise LabError(problem)
    os.environ["PATH"] = environment()["PATH"]
    kernel = stock_kernel()
    *hopeful, last = _accelerators()
    for accelerator in hopeful:
        with suppress(_NoBootError), _Guest(kernel, accelerator, shared) as guest:
            return guest.run(command)
    with _Guest(kernel, last, shared) as guest:
        return guest.run(command)


def _accelerators() -> list[str]:
    """Nested machines often have a /dev/kvm that does not work. Only a boot settles it."""
    in_hardware = {"vmx", "svm"} & set(Path("/proc/cpuinfo").read_text().split())
    return ["kvm", "tcg"] if in_hardware and os.access("/dev/kvm", os.R_OK | os.W_OK) else ["tcg"]


def _shared_folders(folders: Iterable[Path]) -> dict[str, str]:
    outermost: list[Path] = []
    for folder in sorted(folder.resolve() for folder in folders):
        if folder == Path("/") or any(map(folder.is_relative_to, _GUESTS_OWN)):
            raise InputError(
                f"the virtual machine cannot share {folder}, as it has its own; use another folder"
            )
        if not any(map(folder.is_relative_to, outermost)):
            outermost.append(folder)
    return {f"shared{number}": str(folder) for number, folder in enumerate(outermost)}


class _NoBootError(LabError):
    """The guest did not get as far as starting the command."""


class _Guest:
    """Lives from ``with`` to the end of the block, never longer than this process, and in memory only."""

    def __init__(self, kernel: Kernel, accelerator: str, shared: dict[str, str]) -> None:
        self._kernel = kernel
        self._accelerator = accelerator
        self._shared = shared

    def __enter__(self) -> Self:
        self._log = os.fdopen(os.memfd_create("console"), "a+", errors="replace")
        ours, theirs = multiprocessing.Pipe()
        with theirs, os.fdopen(os.memfd_create("initramfs"), "wb") as archive:
            archive.write(initramfs(self._kernel))
            archive.flush()
            self._process = subprocess.Popen(
                ["setpriv", "--pdeathsig=KILL", QEMU, *self._options(archive.fileno(), theirs.fileno())],
                pass_fds=[archive.fileno(), theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
                start_new_session=True,  # Ctrl-C is for the command.
            )
        self._wire = Wire(ours)
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()
        self._log.close()

    def run(self, command: Sequence[str]) -> int:
        how = "under KVM" if self._accelerator == "kvm" else "on an emulated processor, which is slow"
        print(f"Booting Linux {self._kernel.release} in QEMU, {how}.", file=sys.stderr)
        with ExitStack() as stack:
            control, console, errors = (stack.enter_context(self._wire.open()) for _ in range(3))
            job = self._job(command, stack.enter_context(PortForwarder(self._wire.open)).url)
            self._hand_over(job, control)
            stack.enter_context(raw_terminal() if job.terminal else passing_interrupt(control))
            in_background(pass_input, console)
            for thread in [in_background(pass_output, console, 1), in_background(pass_output, errors, 2)]:
                thread.join()
            with suppress(OSError):
                if status := control.recv(1):
                    return status[0]
        raise LabError(self._with_log("the virtual machine stopped before its command did"))

    def _job(self, command: Sequence[str], url: str) -> Job:
        variables = {**os.environ, "FLOWLOOM_VM": self._accelerator, "FLOWLOOM_VM_URL": url}
        if self._accelerator == "tcg":
            variables.setdefault("FLOWLOOM_PATIENCE", str(_TCG_PATIENCE))
            for name in _PROCESSOR_SETTINGS:
                variables.pop(name, None)
        terminal = termios.tcgetwinsize(1) if all(map(os.isatty, range(3))) else None
        return Job(list(command), str(Path.cwd()), variables, self._shared, terminal)

    def _hand_over(self, job: Job, control: socket.socket) -> None:
        control.settimeout(_BOOT_TIMEOUT_S[self._accelerator])
        with suppress(OSError):
            control.sendall(json.dumps(job).encode() + b"\n")
            if control.recv(1) == READY:
                control.settimeout(None)
                return
        raise _NoBootError(self._with_log("the virtual machine did not boot"))

    def _options(self, archive: int, line: int) -> Iterator[str]:
        yield from ("-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-nic", "none")
        yield from ("-accel", self._accelerator, "-m", str(_MEMORY_MB), "-serial", "stdio")
        if self._accelerator == "kvm":
            yield from ("-cpu", "host", "-smp", str(min(_MAX_PROCESSORS, len(os.sched_getaffinity(0)))))
        else:
            # The guest's clock counts a nanosecond for each instruction. However slow the emulation is, and
            # however busy this machine, no timeout in the guest notices. NumPy needs Nehalem's instructions.
            yield from ("-cpu", "Nehalem", "-icount", "shift=0")
        yield from ("-kernel", str(self._kernel.image), "-initrd", f"/dev/fd/{archive}")
        yield from ("-append", _KERNEL_OPTIONS)
        yield from ("-device", "virtio-serial-pci", "-chardev", f"socket,id=line,fd={line}")
        yield from ("-device", "virtserialport,chardev=line")
        for tag, folder in {ROOT_TAG: "/", **self._shared}.items():
            access = f"security_model=none,multidevs=remap,readonly={'on' if tag == ROOT_TAG else 'off'}"
            yield from ("-fsdev", f"local,id={tag},{access},path={folder.replace(',', ',,')}")
            yield from ("-device", f"virtio-9p-pci,fsdev={tag},mount_tag={tag}")

    def _with_log(self, failure: str) -> str:
        self._log.seek(0)
        return with_log(failure, "Its console", self._log.read().partition("Kernel panic")[0])
