"""Machine code on disk. An entry is written atomically and carries a checksum, so a bad one is a miss."""

import hashlib
import os
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

_CHECKSUM_BYTES = 32


def directory() -> Path:
    if chosen := os.environ.get("HOOMSDE_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "hoomsde"


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def load(key: str) -> bytes | None:
    try:
        entry = (directory() / f"{key}.kernel").read_bytes()
    except OSError:
        return None
    checksum, code = entry[:_CHECKSUM_BYTES], entry[_CHECKSUM_BYTES:]
    return code if checksum == _checksum(key, code) else None


def store(key: str, code: bytes) -> None:
    folder, partial = directory(), None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder, suffix=".partial", delete=False) as file:
            partial = file.name
            file.write(_checksum(key, code) + code)
        os.replace(partial, folder / f"{key}.kernel")
    except OSError as error:
        if partial:
            with suppress(OSError):
                os.remove(partial)
        warnings.warn(
            f"the kernel cache {folder} cannot be written ({error.strerror}), so every run compiles anew. "
            "Set HOOMSDE_CACHE_DIR to a writable folder",
            stacklevel=1,
        )
