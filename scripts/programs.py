"""What the scripts that run folders of programs have in common."""

import argparse
import os
import pathlib
import resource
import subprocess
import sys
import time

ROOT = pathlib.Path(__file__).resolve().parent.parent
PROCESSORS = os.cpu_count() or 1
# By the ELF header's byte order and machine.
QEMU = {
    ("big", 8): "qemu-mips",
    ("little", 8): "qemu-mipsel",
    ("little", 243): "qemu-riscv32",
    ("big", 92): "qemu-or1k",
}


def add_arguments(parser: argparse.ArgumentParser, paths: str = "+") -> None:
    parser.add_argument("paths", nargs=paths, metavar="PATH", type=pathlib.Path)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth program of a folder")
    parser.add_argument("--skip", nargs="+", default=[], metavar="NAME", help="leave out these programs")
    parser.add_argument("--binary", type=pathlib.Path, help="the aliasproof to run; by default a release build")


def prepare(binary: pathlib.Path | None) -> pathlib.Path:
    """The aliasproof to run. Programs that crash from here on leave no core file."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if binary:
        return binary
    subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
    return ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release/aliasproof"


def under(path: pathlib.Path, args: argparse.Namespace) -> list[pathlib.Path]:
    found = sorted(path.glob("*.elf"))[:: args.every] if path.is_dir() else [path]
    found = [program for program in found if program.stem not in args.skip]
    if not found or not path.exists():
        sys.exit(f"{path}: no programs there")
    return found


def measure(commands: list[list[str]], runs: int, statuses: tuple[int, ...]) -> list[tuple[float, float]]:
    """The least wall time in seconds and peak memory in MB of each command."""
    best = [(float("inf"), float("inf"))] * len(commands)
    for _ in range(runs):
        for index, command in enumerate(commands):
            start = time.perf_counter()
            child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(child.pid, 0)
            elapsed = time.perf_counter() - start
            child.returncode = os.waitstatus_to_exitcode(status)
            if child.returncode not in statuses:
                raise SystemExit(f"{' '.join(command)} ended with status {child.returncode}")
            best[index] = (min(best[index][0], elapsed), min(best[index][1], usage.ru_maxrss / 1000))
    return best


def qemu_for(program: pathlib.Path) -> str:
    with program.open("rb") as file:
        header = file.read(20)
    for (order, machine), qemu in QEMU.items():
        big = order == "big"
        if header[:6] == b"\x7fELF\x01" + bytes([1 + big]) and header[18:] == machine.to_bytes(2)[:: 1 if big else -1]:
            return qemu
    sys.exit(f"{program}: not an ELF file for a supported ISA")
