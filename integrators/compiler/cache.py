"""Gives each compiled function a source file of its own, beside which Numba caches the machine code.

Numba's cache needs that much help, for four reasons:

- It cannot hold a closure or a function of a function, so a kernel's step is written into the file.
- It misses a change in another module, so the file is named by a hash of all the source that it imports.
- Two processes that add different signatures to one file's index can swap their code, so a file has one signature.
- It trusts what it reads, so an entry has a checksum, and appears whole or not at all.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
import threading
import warnings
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from integrators.errors import SDEError

_SOURCE = "source.py"
_CHECKSUM = "checksum"
_OWN_IMPORT = re.compile(r"^from (integrators\.[\w.]+) import", re.MULTILINE)
_SETTINGS = ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE")
"""Those of Numba's settings that change the machine code, besides the processor."""
_LOCK = threading.Lock()
_loaded: dict[str, Any] = {}


def directory() -> Path:
    """Where the entries are kept."""
    if chosen := os.environ.get("HOOMSDE_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "hoomsde"


class Compiled:
    """An `@njit` function of numbers and C-contiguous arrays. Numba is imported when it is first called.

    Args:
        module: The module that defines the function. Its source is copied, and the module itself is not imported.
        name: The function's name.
        generated: Source to put after the module's own.
    """

    def __init__(self, module: str, name: str, generated: str = "") -> None:
        self._module = module
        self._name = name
        self._generated = generated
        self._by_kinds: dict[tuple[Any, ...], Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        kinds = tuple(map(_kind, arguments))
        if kinds not in self._by_kinds:
            self._by_kinds[kinds] = _load(_source_of(self._module) + self._generated, self._name, arguments)
        return self._by_kinds[kinds](*arguments)


def _kind(argument: Any) -> Any:
    """What decides Numba's type for an argument. This is far quicker than asking Numba."""
    if isinstance(argument, np.ndarray):
        return argument.ndim, argument.dtype, argument.flags.writeable
    return type(argument)


@cache
def _source_of(module: str) -> str:
    spec = find_spec(module)
    assert spec and spec.origin
    return Path(spec.origin).read_text(encoding="utf-8")


def _imported_sources(source: str) -> list[str]:
    """The source of each module of this package that `source` imports, directly or not."""
    modules: set[str] = set()
    waiting = _OWN_IMPORT.findall(source)
    while waiting:
        module = waiting.pop()
        if module not in modules:
            modules.add(module)
            waiting += _OWN_IMPORT.findall(_source_of(module))
    return [_source_of(module) for module in sorted(modules)]


def _toolchain() -> list[Any]:
    """All but the source that the machine code depends on."""
    import llvmlite
    import numba
    from numba.core.registry import cpu_target

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise SDEError("kernels exist only as compiled code: unset NUMBA_DISABLE_JIT")
    processor = cpu_target.target_context.codegen().magic_tuple()  # as NUMBA_CPU_NAME has it
    settings = [getattr(numba.config, name) for name in _SETTINGS]
    return [sys.version, np.__version__, numba.__version__, llvmlite.__version__, processor, settings]


def _load(source: str, name: str, arguments: tuple[Any, ...]) -> Any:
    """The function `name` of `source`, compiled for arguments like these."""
    import numba

    signature = tuple(map(numba.typeof, arguments))
    assert all(getattr(kind, "layout", "C") == "C" for kind in signature)
    description = repr([source, _imported_sources(source), signature, _toolchain()])
    key = f"{name}_{hashlib.sha256(description.encode()).hexdigest()[:32]}"
    with _LOCK:
        if key not in _loaded:
            _loaded[key] = _Entry(key, source, name, signature).function()
        return _loaded[key]


class _Entry:
    """A folder of the cache: the source, Numba's files, and their checksum."""

    def __init__(self, key: str, source: str, name: str, signature: tuple[Any, ...]) -> None:
        self._key = key
        self._source = source
        self._name = name
        self._signature = signature
        self._folder = directory() / key

    def function(self) -> Any:
        if self._is_intact():
            with suppress(Exception):  # whatever goes wrong with an entry, compiling again mends it or reports it
                return self._reused()
        try:
            return self._made_anew()
        except OSError as error:
            warnings.warn(
                f"the kernel cache {self._folder.parent} cannot be written ({error.strerror}), so every run compiles "
                "anew. Set HOOMSDE_CACHE_DIR to a writable folder",
                stacklevel=1,
            )
            return self._compiled_in(None)

    def _reused(self) -> Any:
        if os.access(self._folder, os.W_OK):
            return self._compiled_in(self._folder)
        with tempfile.TemporaryDirectory() as scratch:  # Numba reads a cache only where it can write
            copy = Path(shutil.copytree(self._folder, Path(scratch, self._key)))
            for folder in (copy, *copy.glob("*/")):
                folder.chmod(0o700)
            return self._compiled_in(copy)

    def _made_anew(self) -> Any:
        """Compiles in a folder that no other process sees, and then moves that into place."""
        self._folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=self._folder.parent, suffix=".partial"))
        try:
            (draft / _SOURCE).write_text(self._source, encoding="utf-8")
            function = self._compiled_in(draft)
            (draft / _CHECKSUM).write_bytes(self._checksum(draft))
            if not self._is_intact():
                shutil.rmtree(self._folder, ignore_errors=True)
            with suppress(OSError):  # another process was quicker, and its entry is as good
                draft.rename(self._folder)
            return function
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _compiled_in(self, folder: Path | None) -> Any:
        """Numba takes the machine code from its files in `folder`, or else compiles it and leaves it there."""
        module = ModuleType(f"_compiled_{self._key}")
        sys.modules[module.__name__] = module  # Numba looks it up by name when it reads its cache
        file = str(folder / _SOURCE) if folder else f"<{self._key}>"
        exec(compile(self._source, file, "exec"), vars(module))
        function = getattr(module, self._name)
        if folder:
            _cache_beside_source(function)
        function.compile(self._signature)
        function.disable_compile()
        return function

    def _checksum(self, folder: Path) -> bytes:
        digest = hashlib.sha256(self._key.encode())
        for file in [folder / _SOURCE, *sorted(folder.glob("*/*.nb[ic]"))]:
            digest.update(file.read_bytes())
        return digest.digest()

    def _is_intact(self) -> bool:
        try:
            return (self._folder / _CHECKSUM).read_bytes() == self._checksum(self._folder)
        except OSError:
            return False


def _cache_beside_source(function: Any) -> None:
    """As `cache=True`, but NUMBA_CACHE_DIR does not take Numba's files out of the checksum's reach."""
    import numba

    config: Any = numba.config
    chosen = config.CACHE_DIR
    config.CACHE_DIR = ""
    try:
        function.enable_caching()
    finally:
        config.CACHE_DIR = chosen
