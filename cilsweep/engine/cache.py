"""Compiling the kernel once per installation."""

import gc
import hashlib
import math
import os
import pickle
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numba
import platformdirs
from llvmlite import binding
from numba.core import codegen, event

from cilsweep.engine.parts import OPTIONS

_PACKAGE = Path(__file__).parent
_SILENCE = 4.0  # seconds between two signs of life
_lock = threading.Lock()
_compiled: dict[Callable[..., Any], Any] = {}


class _Announcer(event.Listener):
    """Tells the user that numba is compiling a function, instead of loading it, until it ends."""

    def __init__(self, tell: Callable[[str], object], function: Callable[..., Any]) -> None:
        self.tell, self.function = tell, function
        self.began, self.due = math.inf, _SILENCE

    def on_start(self, started: event.Event) -> None:
        if started.kind == "numba:compile" and started.data["dispatcher"].py_func is self.function:
            self.began = time.monotonic()
            self.tell("Compiling the engine. This happens once for each installation.")

    def on_end(self, ended: event.Event) -> None:
        """Each of the compiler's passes comes here."""
        if (elapsed := time.monotonic() - self.began) >= self.due:
            self.due = elapsed + _SILENCE
            self.tell(f"Still compiling, after {elapsed:.0f} s.")


def compile_once(
    function: Callable[..., Any],
    example: Callable[[], tuple[Any, ...]],
    tell: Callable[[str], object] = str,
) -> Any:
    """`function`, compiled for arguments like `example()`, from the cache if it is there."""
    with _lock:
        if function not in _compiled:
            signature = tuple(numba.typeof(argument) for argument in example())
            with ExitStack() as stack:
                listener = _Announcer(tell, function)
                for kind in ("numba:compile", "numba:run_pass"):
                    stack.enter_context(event.install_listener(kind, listener))
                if gc.isenabled():  # collecting would take a tenth of the time
                    gc.disable()
                    stack.callback(gc.enable)
                _compiled[function] = _load(function, signature)
        return _compiled[function]


def _load(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    dispatcher = numba.njit(**OPTIONS)(function)
    folder = next(_usable_folders(), None)
    if folder is None:
        dispatcher.compile(signature)
    else:
        config: Any = numba.config
        users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            config.CACHE_DIR = users_folder
        try:
            dispatcher.compile(signature)
        except (OSError, EOFError, pickle.UnpicklingError):
            # The cache is damaged, or it could not be saved. Neither may stop a sweep.
            for index in folder.glob("*/*.nbi"):
                index.unlink(missing_ok=True)
            dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


def _usable_folders() -> Iterator[Path]:
    """Writable folders for this source on this processor, the most lasting first.

    numba alone would miss a change in any file but the function's own. A folder for each kind of
    processor also keeps the nodes of a cluster from rewriting each other's index.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    digest.update(f"{binding.get_host_cpu_name()} {codegen.get_host_cpu_features()}".encode())
    for source in sorted([*_PACKAGE.glob("*.py"), *_PACKAGE.parent.glob("model/*.py")]):
        digest.update(source.read_bytes())
    for root in _roots():
        folder = root / f"cilsweep-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        yield folder


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _PACKAGE / "__pycache__"
    yield platformdirs.user_cache_path("cilsweep")
    if hasattr(os, "getuid"):
        # The cache holds code, so in a shared place it must be ours alone.
        private = Path(tempfile.gettempdir()) / f"cilsweep-{os.getuid()}"
        try:
            private.mkdir(mode=0o700, exist_ok=True)
            status = private.lstat()
        except OSError:
            return
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private
