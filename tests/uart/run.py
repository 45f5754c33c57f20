"""make uart-test: boots a small guest that sees the host's files, and runs guest.py in it.

The guest's clock counts instructions, so the host's load does not change the results.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

HERE = Path(__file__).resolve().parent
REPOSITORY = HERE.parents[1]
BUILD = REPOSITORY / "build/uart"
PACKAGES = "qemu-system-x86 linux-headers-amd64 busybox-static"
LIMIT_S = 1800
MARK = "uart-test: "
# In the order in which they load.
MODULES = """virtio_ring virtio virtio_pci_modern_dev virtio_pci_legacy_dev virtio_pci
    netfs fscache 9pnet 9pnet_virtio 9p"""
MACHINE = """qemu-system-x86_64 -accel tcg -cpu max -icount shift=0,sleep=off -m 512
    -nic none -no-reboot -display none -monitor none -serial stdio
    -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"""
KERNEL_LINE = "console=ttyS0 quiet panic=-1 8250.nr_uarts=8"
INIT = """#!/busybox sh
for module in {modules}; do /busybox insmod /$module.ko; done
/busybox mount -t 9p -o ro,cache=loose,msize=512000 host /host
/busybox mount -t proc proc /host/proc
/busybox mount -t sysfs sysfs /host/sys
/busybox mount -t devtmpfs devtmpfs /host/dev
/busybox mount -t tmpfs tmpfs /host/run
PYTHONPATH={repository} CACHE_DIRECTORY=/run/cache /busybox chroot /host {command}
/busybox poweroff -f
"""


def kernel_release() -> str:
    headers = sorted(Path("/usr/src").glob("linux-headers-*[0-9]-amd64"), key=os.path.getmtime)
    if not (headers and shutil.which("qemu-system-x86_64") and shutil.which("busybox")):
        sys.exit(f"This needs: apt-get install {PACKAGES}")
    return headers[-1].name.removeprefix("linux-headers-")


def unpacked(package: str) -> Path:
    """Downloaded once, and not installed."""
    folder = BUILD / package
    if not folder.exists():
        with tempfile.TemporaryDirectory(dir=BUILD) as download:
            subprocess.run(["apt-get", "-qq", "download", package], cwd=download, check=True)
            (archive,) = Path(download).iterdir()
            subprocess.run(["dpkg-deb", "-x", archive, f"{download}/files"], check=True)
            Path(download, "files").rename(folder)
    return folder


def compiled(model: Path, release: str) -> Path:
    folder = BUILD / "model"
    folder.mkdir(exist_ok=True)
    shutil.copy2(model, folder / "linuart.c")
    (folder / "linuart.c").chmod(0o644)
    (folder / "Kbuild").write_text("obj-m := linuart.o\n")
    command = ["make", "-s", "-C", f"/usr/src/linux-headers-{release}", f"M={folder}", "modules"]
    subprocess.run(command, check=True)
    return folder / "linuart.ko"


def make_initramfs(modules: list[Path], command: list[str]) -> Path:
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        for file in (*modules, shutil.which("busybox")):
            shutil.copy(file, root)
        (root / "host").mkdir()
        (root / "init").write_text(
            INIT.format(
                modules=" ".join(module.stem for module in modules),
                repository=shlex.quote(str(REPOSITORY)),
                command=shlex.join(command),
            )
        )
        (root / "init").chmod(0o755)
        names = "\n".join(path.name for path in root.iterdir()).encode()
        with (BUILD / "initramfs").open("wb") as archive:
            cpio = ["busybox", "cpio", "-o", "-H", "newc"]
            subprocess.run(cpio, input=names, stdout=archive, cwd=root, check=True)
    return BUILD / "initramfs"


def boot(kernel: Path, initramfs: Path, log: Path) -> str:
    """Shows the guest's results, and returns its last line."""
    command = [*MACHINE.split(), "-kernel", kernel, "-initrd", initramfs, "-append", KERNEL_LINE]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    last = "the guest said nothing"
    with (
        log.open("w", buffering=1) as console,
        subprocess.Popen(command, text=True, errors="replace", **pipes) as qemu,
    ):
        limit = threading.Timer(LIMIT_S, qemu.kill)
        limit.start()
        try:
            for line in qemu.stdout:
                console.write(line)
                if MARK in line:
                    last = line.partition(MARK)[2].strip()
                    print(last, flush=True)
        finally:
            limit.cancel()
            qemu.kill()
    return last


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("delays", nargs="*", type=int, help="in 1/16 bit; default: 0 to 24")
    arguments = parser.parse_args()
    if not arguments.model.is_file():
        sys.exit(
            f"{arguments.model} is missing. It is the model of the UART, which is not part of "
            "emsd. Say where it is: make uart-test UART_MODEL=/path/to/linuart.c"
        )
    release = kernel_release()
    BUILD.mkdir(parents=True, exist_ok=True)
    image = unpacked(f"linux-image-{release}")
    modules = [next(image.rglob(f"{name}.ko")) for name in MODULES.split()]
    udevadm = next(unpacked("udev").rglob("bin/udevadm"))
    command = [sys.executable, HERE / "guest.py", udevadm, *(arguments.delays or range(25))]
    initramfs = make_initramfs([*modules, compiled(arguments.model, release)], [*map(str, command)])
    log = BUILD / "console.log"
    last = boot(image / f"boot/vmlinuz-{release}", initramfs, log)
    if last != "DONE":
        sys.exit(f"uart-test failed ({last}). The guest's console is in {log}.")


if __name__ == "__main__":
    main()
