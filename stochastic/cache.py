"""Compiling kernels once, and keeping their machine code on disk.

An entry is a folder named by a hash of all that its code depends on, so an upgrade never meets a
stale one. A seal lists the checksums of its files, and one that does not match is compiled anew.
"""

from __future__ import annotations

import atexit
import functools
import hashlib
import re
import shutil
import sys
import tempfile
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numba

from epicross.model.errors import InputError
from epicross.model.output import write_text
from epicross.stochastic.folders import kernel_folder
from epicross.stochastic.functions import FUNCTIONS
from epicross.stochastic.jit import OPTIONS

_IMPORT = re.compile(r"^from (epicross\.(?:stochastic|abm)[\w.]*) import (\w*)", re.MULTILINE)
_PRELUDE = "from epicross.stochastic.functions import FUNCTIONS\n"
_SEAL = "seal"
_compiling = threading.RLock()


class Kernel:
    """A function that is compiled at its first call, or else loaded from disk.

    It releases the GIL. It is compiled for the types of that first call's arguments, and later
    calls must pass the same types.

    Args:
        function: Python that numba can compile.
        source: The text that defines it, if that is not in its module's file.
        allocates: Whether it makes arrays of its own.
    """

    def __init__(
        self, function: Callable[..., Any], source: str | None = None, *, allocates: bool = False
    ) -> None:
        self._function = function
        self._source = source
        self._options = OPTIONS | {"_nrt": allocates, "nogil": True, "no_cfunc_wrapper": True}
        self._dispatcher: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._dispatcher is None:
            with _compiling:
                self._dispatcher = self._dispatcher or self._compile(arguments)
        return self._dispatcher(*arguments)

    def _compile(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        signature = tuple(map(numba.typeof, arguments))
        source = self._source or _text_of(self._function.__module__)
        compiler = functools.partial(numba.njit, signature, **self._options)
        dispatcher: Callable[..., Any] = _built(
            self._function, source, compiler, f"{signature} {self._options}"
        )
        return dispatcher


@functools.cache
def compiled(source: str, name: str = "kernel", *, allocates: bool = False) -> Kernel:
    """Return the function `name` of generated source, as a `Kernel`.

    The source may call the functions that `Emitter` writes, and may import what else it needs.
    """
    return Kernel(_defined(source, name), _PRELUDE + source, allocates=allocates)


@functools.cache
def callback(source: str, name: str, signature: Any) -> Any:
    """Compile the function `name` of generated source, for calls through its ``.address``."""
    return _c_function(_defined(source, name), _PRELUDE + source, signature)


@functools.cache
def addressable(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a module's function, for calls through its ``.address``."""
    return _c_function(function, _text_of(function.__module__), signature)


def _c_function(function: Callable[..., Any], source: str, signature: Any) -> Any:
    compiler = functools.partial(numba.cfunc, signature, **OPTIONS)
    with _compiling:
        return _built(function, source, compiler, str(signature))


def _defined(source: str, name: str) -> Callable[..., Any]:
    # numba finds a cached function's globals by the name of its module.
    module = types.ModuleType(f"epicross_kernel_{_digest(source.encode())}")
    vars(module).update(FUNCTIONS)
    exec(compile(source, f"<{module.__name__}>", "exec"), vars(module))
    sys.modules[module.__name__] = module
    function: Callable[..., Any] = getattr(module, name)
    return function


def _built(function: Callable[..., Any], source: str, compiler: Any, variant: str) -> Any:
    """Compile through the cache, or past it if the disk will not serve."""
    parts = [function.__name__, variant, sys.version, numba.__version__, source, *_imported(source)]
    # numba reports a folder that it cannot use as a RuntimeError.
    with suppress(OSError, InputError, RuntimeError):
        digest = _digest("\0".join(parts).encode())
        entry = _writable_folder() / f"{function.__module__}-{digest}"
        with _sealed(entry):
            # numba keeps machine code beside a function's file, so the function is given one here.
            file = entry / "kernel.py"
            if not file.exists():
                write_text(file, source)
            code = function.__code__.replace(co_filename=str(file))
            return compiler(cache=True)(types.FunctionType(code, function.__globals__))
    return compiler()(function)


def _imported(source: str) -> list[str]:
    """Return the source of the kernel modules that `source` imports, directly or not."""
    texts: dict[str, str] = {}
    waiting = [source]
    while waiting:
        for module, first in _IMPORT.findall(waiting.pop()):
            name = module if module.count(".") > 1 else f"{module}.{first}"
            if name not in texts and name != __name__:
                texts[name] = _text_of(name)
                waiting.append(texts[name])
    return list(texts.values())


@functools.cache
def _text_of(module: str) -> str:
    spec = find_spec(module)
    return Path(spec.origin).read_text(encoding="utf-8") if spec and spec.origin else ""


def _writable_folder() -> Path:
    with suppress(OSError):
        folder = kernel_folder()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return folder
    return _temporary_folder()


@functools.cache
def _temporary_folder() -> Path:
    path = tempfile.mkdtemp(prefix="epicross-")
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    return Path(path)


@contextmanager
def _sealed(entry: Path) -> Iterator[None]:
    """Clear an entry's files unless they match its seal, and seal what the block leaves."""
    entry.mkdir(exist_ok=True)
    seal = entry / _SEAL
    stated = seal.read_bytes() if seal.is_file() else b""
    if stated != _checksums(entry).encode():
        for file in _contents(entry):
            file.unlink(missing_ok=True)
    yield
    # Another process may be clearing the entry; then the next use compiles again.
    with suppress(OSError, InputError):
        if stated != (checksums := _checksums(entry)).encode():
            write_text(seal, checksums)


def _contents(entry: Path) -> list[Path]:
    return sorted([*entry.glob("kernel.py"), *entry.glob("__pycache__/*.nb[ic]")])


def _checksums(entry: Path) -> str:
    return "".join(f"{_digest(file.read_bytes())} {file.name}\n" for file in _contents(entry))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
