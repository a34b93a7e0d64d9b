"""The machine and the packages that a study runs on."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_info

PACKAGES = ("bilevel", "casadi", "numpy", "scipy", "qdldl", "pyscipopt", "highspy", "hydra-core")


def environment() -> dict[str, str]:
    """The processor chooses the BLAS kernels, whose rounding can send a local solve another way."""
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    return {"machine": machine, "processor": _processor(), "BLAS": _blas()} | {name: version(name) for name in PACKAGES}


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*:\s*(.+)", listing.read_text(errors="replace")) if listing.exists() else None
    return named[1].strip() if named else platform.processor() or platform.machine()


def _blas() -> str:
    libraries = {
        " ".join(str(library[key]) for key in ("internal_api", "version", "architecture") if library.get(key))
        for library in threadpool_info()
        if library["user_api"] == "blas"
    }
    return ", ".join(sorted(libraries)) or "the system's"
