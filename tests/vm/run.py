"""make vm-test: boots the guest, kills it when guest.py says so, and boots it again."""

import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

HERE = Path(__file__).resolve().parent
REPOSITORY = HERE.parents[1]
BUILD = REPOSITORY / "build/vm"
BOOT_LIMIT_S = 2400
# No network. The CAN controller and the FTDI adapter are connected to nothing.
MACHINE = """qemu-system-x86_64 -accel tcg -smp 2 -m 1024 -nic none -no-reboot
    -display none -monitor none -serial stdio
    -object can-bus,id=can -device kvaser_pci,canbus=can
    -device qemu-xhci -chardev null,id=lin -device usb-serial,chardev=lin,always-plugged=on
    -kernel kernel -initrd initrd
    -drive file=disk.img,format=raw,if=virtio
    -drive file=payload.img,format=raw,if=virtio,readonly=on"""
KERNEL_LINE = (
    "root=/dev/vda rw console=ttyS0 quiet panic=-1 systemd.mask=serial-getty@ttyS0.service"
)


def make_disks() -> None:
    subprocess.run(["cp", "--sparse=always", "base.img", "disk.img"], cwd=BUILD, check=True)
    with tempfile.TemporaryDirectory() as folder:
        payload = Path(folder, "payload")
        shutil.copytree(HERE, payload)
        shutil.copytree(REPOSITORY / "deploy", payload / "deploy")
        shutil.copytree(REPOSITORY / "dist/wheels-x86_64", payload / "wheels")
        (BUILD / "payload.img").unlink(missing_ok=True)
        command = ["/sbin/mke2fs", "-q", "-t", "ext4", "-d", payload, "payload.img", "256M"]
        subprocess.run(command, cwd=BUILD, check=True, stdout=subprocess.DEVNULL)


def boot(log: Path, arguments: str = "") -> str:
    """Shows the guest's results, and returns its last word: KILL, DONE or FAIL, and the rest."""
    command = [*MACHINE.split(), "-append", f"{KERNEL_LINE} {arguments}"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    last = "FAIL the guest said nothing"
    with (
        log.open("w", buffering=1) as console,
        subprocess.Popen(command, cwd=BUILD, text=True, errors="replace", **pipes) as qemu,
    ):
        limit = threading.Timer(BOOT_LIMIT_S, qemu.kill)
        limit.start()
        try:
            for line in qemu.stdout:
                console.write(line)
                if "vm-test: " in line:
                    last = line.partition("vm-test: ")[2].strip()
                    print(last, flush=True)
                    if last.startswith(("KILL", "FAIL")):
                        return last
            return last if qemu.wait() == 0 else "FAIL the guest did not power off"
        finally:
            limit.cancel()
            qemu.kill()


def main() -> None:
    if not shutil.which("qemu-system-x86_64"):
        sys.exit("This needs: apt-get install qemu-system-x86")
    make_disks()
    log = BUILD / "first-boot.log"
    last = boot(log)
    if last.startswith("KILL"):
        # What the guest expects goes round by the host: writing it down would flush the disk.
        log = BUILD / "second-boot.log"
        last = boot(log, f"systemd.setenv={last.split()[1]}")
        if last.startswith("DONE"):
            return
    sys.exit(f"vm-test failed ({last}). The guest's console and journal are in {log}.")


if __name__ == "__main__":
    main()
