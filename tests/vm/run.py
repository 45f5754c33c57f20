"""make vm-test: checks the upgrades in one guest, and the service in another. ARGS names one."""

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
        for source, target in (
            (REPOSITORY, payload),
            (REPOSITORY / "build/release", payload / "release"),
        ):
            shutil.copytree(source / "deploy", target / "deploy")
            shutil.copytree(source / "dist/wheels-x86_64", target / "wheels")
        [package] = REPOSITORY.glob("dist/emsd_*_amd64.deb")
        shutil.copy(package, payload / "emsd.deb")
        (BUILD / "payload.img").unlink(missing_ok=True)
        command = ["/sbin/mke2fs", "-q", "-t", "ext4", "-d", payload, "payload.img", "256M"]
        subprocess.run(command, cwd=BUILD, check=True, stdout=subprocess.DEVNULL)


def boot(part: str, arguments: str = "") -> str:
    """Shows the guest's results, and returns its last word: KILL, DONE or FAIL, and the rest."""
    command = [*MACHINE.split(), "-append", f"{KERNEL_LINE} systemd.setenv=PART={part} {arguments}"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    last = "FAIL the guest said nothing"
    with (
        (BUILD / f"{part}.log").open("w", buffering=1) as console,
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


def expect(word: str, part: str, arguments: str = "") -> str:
    last = boot(part, arguments)
    if not last.startswith(word):
        log = BUILD / f"{part}.log"
        sys.exit(f"vm-test failed ({last}). The guest's console and journal are in {log}.")
    return last


def upgrades() -> None:
    expect("DONE", "upgrades")


def service() -> None:
    """Kills the guest when it says so, and boots it again."""
    last = expect("KILL", "first-boot")
    # What the guest expects goes round by the host: writing it down would flush the disk.
    expect("DONE", "second-boot", f"systemd.setenv={last.split()[1]}")


def main() -> None:
    guests = {"upgrades": upgrades, "service": service}
    if not guests.keys() >= set(sys.argv[1:]):
        sys.exit(f"ARGS may name {' or '.join(guests)}.")
    if not shutil.which("qemu-system-x86_64"):
        sys.exit("This needs: apt-get install qemu-system-x86")
    for name in sys.argv[1:] or guests:
        make_disks()
        guests[name]()


if __name__ == "__main__":
    main()
