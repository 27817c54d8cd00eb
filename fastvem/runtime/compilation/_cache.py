"""The cache of compiled code on disk. If it fails, the code is compiled again, and nothing else happens.

Numba's own cache keeps an index that two processes can mix up. Here a file's name says all that its code depends on.
"""

import contextlib
import functools
import hashlib
import os
import re
import secrets
import shutil
import sys
import time
from pathlib import Path
from typing import NamedTuple

import llvmlite
import numba
import platformdirs
from numba.core.registry import cpu_target

from fastvem.runtime.compilation._signatures import Signature

PORTABLE_PROCESSOR = "x86-64-v3"
_PORTABLE_FEATURES = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"
_PACKAGE = Path(__file__).parents[2]
BUNDLED = Path(__file__).with_name("bundled")  # a release wheel has a cache here
_IMPORT = re.compile(rb"^from fastvem\.([\w.]+) import", re.MULTILINE)
_KEPT_SECONDS = 30 * 24 * 3600
_CHECKSUM = hashlib.sha256().digest_size

_unsaved: dict[str, bytes] = {}  # by file name: the code that could not be written


class TargetMachine(NamedTuple):
    """The machine that code is compiled for, in LLVM's terms."""

    triple: str
    processor: str
    features: str

    @property
    def portable(self) -> "TargetMachine":
        return TargetMachine(self.triple, PORTABLE_PROCESSOR, "")

    def usable(self) -> list["TargetMachine"]:
        """The targets whose code runs on this one, the fastest first."""
        runs_portable = {f"+{name}" for name in _PORTABLE_FEATURES.split()} <= set(self.features.split(","))
        return [self, self.portable] if runs_portable else [self]


@functools.cache
def native_target() -> TargetMachine:
    return TargetMachine(*cpu_target.target_context.codegen().magic_tuple())


@functools.cache
def _source(module: str) -> bytes:
    path = _PACKAGE.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def fingerprint(module: str) -> str:
    """A hash of a module and all that it imports, since a kernel holds its callees."""
    modules = [module.removeprefix("fastvem.")]
    for name in modules:
        imported = dict.fromkeys(match.decode() for match in _IMPORT.findall(_source(name)))
        modules += [each for each in imported if each not in modules]
    return hashlib.sha256(b"".join(map(_source, modules))).hexdigest()[:16]


def _user_roots() -> list[Path]:
    bases = os.environ.get("NUMBA_CACHE_DIR"), platformdirs.user_cache_dir()
    return [Path(base, "fastvem").absolute() for base in bases if base]


@functools.cache
def writable_root() -> Path | None:
    for root in _user_roots():
        with contextlib.suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            if os.access(root, os.W_OK):
                return root
    return None


@functools.cache
def _roots() -> list[Path]:
    """The folders to read from. The first may be read-only, as in a container's image."""
    return [root for root in dict.fromkeys([*_user_roots()[:1], writable_root(), BUNDLED]) if root]


@functools.cache
def _mark_as_used(folder: Path) -> None:
    with contextlib.suppress(OSError):
        os.utime(folder)


@functools.cache
def _prune(root: Path) -> None:
    for folder in root.iterdir():
        with contextlib.suppress(OSError):
            if re.fullmatch("[0-9a-f]{16}", folder.name) and folder.stat().st_mtime < time.time() - _KEPT_SECONDS:
                shutil.rmtree(folder)


@functools.cache
def file_name(signature: Signature, target: TargetMachine) -> str:
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    bounds_checks = numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
    key = signature, target, python, numba.__version__, llvmlite.__version__, bounds_checks
    return (
        f"{fingerprint(signature.module)}/{signature.name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.code"
    )


def _read(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        data = path.read_bytes()
        if data[:_CHECKSUM] == hashlib.sha256(data[_CHECKSUM:]).digest():
            _mark_as_used(path.parent)
            return data[_CHECKSUM:]
    return None


def read_usable(signature: Signature, machine: TargetMachine) -> bytes | None:
    for name in (file_name(signature, target) for target in machine.usable()):
        if code := _unsaved.get(name) or next(filter(None, (_read(root / name) for root in _roots())), None):
            return code
    return None


def has_usable(signature: Signature, machine: TargetMachine) -> bool:
    """Quicker than reading, since it does not check the file."""
    names = [file_name(signature, target) for target in machine.usable()]
    return any(name in _unsaved or any(os.path.exists(root / name) for root in _roots()) for name in names)


def is_saved(signature: Signature, target: TargetMachine) -> bool:
    root = writable_root()
    return root is not None and _read(root / file_name(signature, target)) is not None


def save(signature: Signature, target: TargetMachine, code: bytes) -> None:
    name = file_name(signature, target)
    _unsaved[name] = code
    if (root := writable_root()) is None:
        return
    staged = (root / name).with_suffix(f".{secrets.token_hex(8)}")
    with contextlib.suppress(OSError):
        try:
            _prune(root)
            staged.parent.mkdir(parents=True, exist_ok=True)
            staged.write_bytes(hashlib.sha256(code).digest() + code)
            os.replace(staged, root / name)
            _unsaved.pop(name, None)
        finally:
            staged.unlink(missing_ok=True)
