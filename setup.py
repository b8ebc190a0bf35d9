"""Builds the Cython engine. WCFS_SANITIZE=1 adds bounds checks and the sanitizers."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

for link in map(Path, ("wcfs_sim/models", "wcfs_sim/accelerate")):
    if not link.is_dir():
        sys.exit(
            f"{link.as_posix()} should be a symbolic link to ../{link.name}, but is a plain file. "
            "Clone again with `git clone -c core.symlinks=true` (on Windows, turn on "
            "Developer Mode first), or replace it with a copy of that folder."
        )

CHECKED = os.environ.get("WCFS_SANITIZE") == "1"

SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if CHECKED else []
# No fused multiply-adds, so that a seed gives the same digits on every processor. No vectorising,
# since wide loads of freshly stored doubles stall the hot loops.
FLAGS = ["-ffp-contract=off", "-fno-tree-vectorize"]
if "-O0" not in os.environ.get("CFLAGS", "").split():  # For a quick build, or a debugger.
    FLAGS += ["-O1"] if CHECKED else ["-O3", "-g0"]

SOURCES = [
    Path("wcfs_sim/_workloads/draws.pyx"),
    *sorted(Path("wcfs_sim/accelerate").rglob("*.pyx")),
]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        extra_compile_args=[] if sys.platform == "win32" else FLAGS + SANITIZERS,
        include_dirs=["wcfs_sim/accelerate/structures"],
        define_macros=[("WCFS_PLAIN_C", "1")] if CHECKED else [],
        extra_link_args=SANITIZERS,
    )
    for source in SOURCES
]

setup(
    ext_modules=cythonize(
        extensions,
        # Elsewhere, each worker would run this file again.
        nthreads=os.cpu_count() if sys.platform == "linux" else 0,
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
