"""Functions compiled into free-standing machine code, cached on disk and run without the GIL.

Numba's own cache cannot hold generated functions, trusts its files, and needs Numba imported to read
them. So the object code is kept by `cache`, and linked again by llvmlite alone.
"""

import ctypes
import hashlib
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from integrators.compiler import cache as disk
from integrators.compiler.code import ENTRY, Code, Kinds
from integrators.errors import SDEError

_LOCK = threading.Lock()
_PROTOTYPE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
"""Every function takes its packed arguments three times over: as integers, as floats and as pointers."""
_linked: dict[str, tuple[Any, int]] = {}  # an engine owns its code, so it must outlive every caller
_TESTED = '"numba>=0.62,<0.69" "llvmlite>=0.45,<0.51"'


class Native:
    """Calls the LLVM module that `build` returns. It takes C-contiguous arrays and numbers, and returns nothing.

    `identity` must change whenever that function does. The kinds of the first call's arguments hold for good.
    """

    def __init__(self, build: Callable[[Kinds], Any], identity: str) -> None:
        self._build, self._identity = build, identity
        self._address = 0

    def __call__(self, *arguments: Any) -> None:
        words = self.pack(*arguments)
        start = words.ctypes.data + words.itemsize
        _PROTOTYPE(self._address)(start, start, start)

    def pack(self, *arguments: Any) -> np.ndarray:
        """The function's address, then each number, or each array's address and shape. Compiled code can call this."""
        if not self._address:
            self._address = self._link(tuple((np.asarray(a).dtype.name, np.ndim(a)) for a in arguments))
        words = [self._address]
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                assert argument.flags.c_contiguous
                words += [argument.ctypes.data, *argument.shape]
            else:
                words.append(int(np.float64(argument).view(np.int64)) if isinstance(argument, float) else argument)
        return np.array(words, np.int64)

    def _link(self, kinds: Kinds) -> int:
        with _LOCK, _naming_the_toolchain():
            description = repr((self._identity, kinds, _toolchain()))
            key = hashlib.sha256(description.encode()).hexdigest()
            if key not in _linked:
                code = disk.load(key)
                if code is None:
                    code = _machine().emit_object(self._build(kinds))
                    disk.store(key, code)
                engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
                engine.add_object_file(llvm.ObjectFileRef.from_data(code))
                engine.finalize_object()
                _linked[key] = engine, engine.get_function_address(ENTRY)
            return _linked[key][1]


@contextmanager
def _naming_the_toolchain() -> Iterator[None]:
    """Compiling and linking lean on internals of Numba and llvmlite, which a release may change."""
    try:
        yield
    except (AttributeError, ImportError, TypeError) as error:
        installed = " and ".join(f"{name} {_version(name)}" for name in ("numba", "llvmlite"))
        raise SDEError(
            f"a kernel cannot be compiled or linked with {installed} ({type(error).__name__}: {error}). "
            f"Install versions that are known to work: pip install {_TESTED}"
        ) from error


def _version(package: str) -> str:
    from importlib.metadata import PackageNotFoundError, version  # slow to import

    try:
        return version(package)
    except PackageNotFoundError:
        return "(not installed)"


def native_from(module: str, function: str) -> Native:
    """A function for Numba to compile. Its module, and Numba, are imported only if the cache has no code."""

    def build(kinds: Kinds) -> Any:
        from integrators.compiler.jitted import free_standing

        return free_standing(getattr(import_module(module), function), kinds, _machine())

    return Native(build, function + Path(str(getattr(find_spec(module), "origin", ""))).read_text(encoding="utf-8"))


def native_written(write: Callable[[Code], Any], identity: str) -> Native:
    """The function that `write` puts into a `Code`."""

    def build(kinds: Kinds) -> Any:
        write(code := Code(kinds))
        module, machine = llvm.parse_assembly(code.finished()), _machine()
        module.triple, module.data_layout = llvm.get_process_triple(), str(machine.target_data)
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()  # the arithmetic is as it should be, so the other passes would only take time
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        return module

    return Native(build, identity)


@cache
def _host() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    cpu, features = _host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu, features, opt=3, codemodel="jitdefault", jit=True)


@cache
def _toolchain() -> tuple[str, ...]:
    folder = Path(__file__).parent
    sources = b"".join(path.read_bytes() for path in [*sorted(folder.glob("*.py"))])
    return llvmlite.__version__, llvm.get_process_triple(), *_host(), hashlib.sha256(sources).hexdigest()
