"""Fails unless each function binary would start on Lambda's provided.al2023, and is within its size limit."""

import argparse
import sys
from pathlib import Path

from built import binaries, bootstrap
from elftools.elf.elffile import ELFFile
from elftools.elf.gnuversions import GNUVerNeedSection

MOST_UNZIPPED = 250 * 1024 * 1024


def version(text: str) -> tuple[int, ...]:
    return tuple(int(part) for part in text.split("."))


def glibc_needed(path: Path) -> str:
    with path.open("rb") as file:
        sections = [it for it in ELFFile(file).iter_sections() if isinstance(it, GNUVerNeedSection)]
        names = [need.name for it in sections for _, needs in it.iter_versions() for need in needs]
    return max((name[6:] for name in names if name.startswith("GLIBC_2.")), key=version, default="0")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("functions", type=Path, help="the folder that holds <binary>/bootstrap")
    parser.add_argument("--glibc", default="2.34", help="the runtime's version")
    arguments = parser.parse_args()
    faults = []
    for binary in binaries():
        path = bootstrap(arguments.functions, binary)
        needed, size = glibc_needed(path), path.stat().st_size
        print(f"{binary:24} glibc {needed:5} {size / 2**20:6.1f} MiB")
        if version(needed) > version(arguments.glibc):
            faults.append(f"{binary} needs glibc {needed}, and the runtime has {arguments.glibc}")
        if size > MOST_UNZIPPED:
            faults.append(f"{binary} is larger than Lambda's 250 MB")
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
