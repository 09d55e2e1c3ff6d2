"""Compile loops.c, once for each kind of processor. `python cedist/kernels/build.py` does it again.

This runs during an install, and so imports nothing but the standard library.
"""

import contextlib
import os
import platform
import shlex
import subprocess
import sys
import zlib
from pathlib import Path

SOURCE = Path(__file__).with_name("loops.c")
_FLAGS = ["-std=gnu11", "-O3", "-ffp-contract=fast", "-fno-strict-aliasing", "-fPIC", "-shared"]
# The quickest first.
_X86 = {"avx512": ["-mavx512f", "-mavx512dq", "-mfma"], "avx2": ["-mavx2", "-mfma"]}
TARGETS = _X86 if platform.machine().lower() in ("x86_64", "amd64") else {"plain": []}


def library_of(target: str) -> Path:
    """Named for its source, so that a library that is out of date is never used."""
    return SOURCE.with_name(f"loops-{zlib.crc32(SOURCE.read_bytes()):08x}-{target}.so")


def build() -> list[Path]:
    """The libraries that could be made, which are none without a compiler."""
    for old in SOURCE.parent.glob("loops-*.so"):
        with contextlib.suppress(OSError):
            old.unlink()
    compiler = shlex.split(os.environ.get("CC") or "cc")
    for target, flags in TARGETS.items() if os.name == "posix" else ():
        try:
            command = [*compiler, *_FLAGS, *flags, str(SOURCE), "-o", str(library_of(target))]
            subprocess.run(command, check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            print(f"cedist will work without its {target} loops: {error}", file=sys.stderr)
    return [path for path in map(library_of, TARGETS) if path.exists()]


if __name__ == "__main__":
    sys.exit(not build())
