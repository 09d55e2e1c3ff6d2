"""Compile c/, once for each kind of processor. `python cedist/kernels/build.py` does it again.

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

FOLDER = Path(__file__).parent
_FLAGS = ["-std=gnu11", "-O3", "-ffp-contract=fast", "-fno-strict-aliasing", "-fPIC", "-shared"]
# The quickest first.
_X86 = {"avx512": ["-mavx512f", "-mavx512dq", "-mfma"], "avx2": ["-mavx2", "-mfma"]}
TARGETS = _X86 if platform.machine().lower() in ("x86_64", "amd64") else {"plain": []}


def library_of(target: str) -> Path:
    """Named for its source, so that a library that is out of date is never used."""
    source = b"".join(path.read_bytes() for path in sorted(FOLDER.glob("c/*.[ch]")))
    return FOLDER / f"loops-{zlib.crc32(source):08x}-{target}.so"


def build() -> list[Path]:
    """The libraries that could be made, which are none without a compiler."""
    for old in FOLDER.glob("loops-*.so"):
        with contextlib.suppress(OSError):
            old.unlink()
    compiler = shlex.split(os.environ.get("CC") or "cc")
    files = sorted(FOLDER.glob("c/*.c"))
    for target, flags in TARGETS.items() if os.name == "posix" else ():
        try:
            subprocess.run(
                [*compiler, *_FLAGS, *flags, *files, "-o", library_of(target)], check=True
            )
        except (OSError, subprocess.CalledProcessError) as error:
            print(f"cedist will work without its {target} loops: {error}", file=sys.stderr)
    return [path for path in map(library_of, TARGETS) if path.exists()]


if __name__ == "__main__":
    sys.exit(not build())
