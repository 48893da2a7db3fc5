"""The C kernel. It is optional: without a compiler texgibbs installs with its torch backend."""

from pathlib import Path

from setuptools import Extension, setup

SOURCES = Path("texgibbs/native/csrc")

setup(
    ext_modules=[
        Extension(
            "texgibbs.native._kernel",
            sources=sorted(path.as_posix() for path in SOURCES.glob("*.c")),
            depends=sorted(path.as_posix() for path in SOURCES.glob("*.h")),
            # Fused multiply-adds would make the draws depend on the processor.
            extra_compile_args=["-O3", "-std=gnu11", "-pthread", "-ffp-contract=off", "-fwrapv"],
            extra_link_args=["-pthread"],
            libraries=["m"],
            optional=True,
        )
    ]
)
