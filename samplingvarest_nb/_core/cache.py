"""The disk cache of compiled kernels.

numba's own cache watches only the file that holds a kernel, cannot key a closure over compiled
functions, and shares an index between writers. This one has a single checksummed file per kernel,
stamped with the source of the whole package and renamed into place.
"""

import contextlib
import functools
import hashlib
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

from .files import replacing

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _source_digest() -> bytes:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        with contextlib.suppress(FileNotFoundError):  # an editor's dangling lock file
            digest.update(path.read_bytes())
    return digest.digest()


# Read at import: a later edit must not stamp the code that is already loaded as new.
_SOURCE = _source_digest()


@functools.cache
def _folders() -> tuple[Path, ...]:
    if numba.config.CACHE_DIR:
        return (Path(numba.config.CACHE_DIR) / _PACKAGE.name,)
    return _PACKAGE / "__pycache__", Path(user_cache_dir("numba", False)) / _PACKAGE.name


def _checksum(payload: bytes) -> bytes:
    return hashlib.sha256(_SOURCE + payload).digest()


class KernelCache(caching.NullCache):
    """Holds one kernel. A stale, damaged or unwritable file only costs a compilation."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _paths(self, codegen: Any) -> list[Path]:
        toolchain = (
            codegen.magic_tuple(),
            sys.implementation.cache_tag,
            numba.__version__,
            llvmlite.__version__,
            np.__version__,
            numba.config.BOUNDSCHECK,
            int(numba.config.OPT),
        )
        tag = hashlib.sha256(repr(toolchain).encode()).hexdigest()[:12]
        return [folder / f"{self._name}.{tag}.nbc" for folder in _folders()]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for path in self._paths(target_context.codegen()):
            try:
                content = path.read_bytes()
            except OSError:
                continue
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(payload):
                # Machine code needs numba's runtime, but not its slow-loading compiler tables.
                rtsys.initialize(target_context)
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if data.library.has_dynamic_globals:
            return
        payload = serialize.dumps(data._reduce())
        for path in self._paths(data.codegen):
            with contextlib.suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with replacing(path) as partial:
                    partial.write_bytes(_checksum(payload) + payload)
                return
