"""Numba's cache, made safe for a folder that is read-only, or shared by many ranks and nodes."""

import contextlib
import fcntl
import hashlib
import inspect
import os
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import event


def compiled(*signatures: str, reorders_sums: bool = False) -> Callable[[Callable[..., None]], Any]:
    """A decorator that compiles a function with Numba at once, or loads it from the cache.

    `reorders_sums` lets sums be taken in any order, without which they can't be vectorised.
    """

    def compile_now(function: Callable[..., None]) -> Any:
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
        if reorders_sums:
            options["fastmath"] = {"reassoc", "contract"}
        try:
            # Numba numbers a function's files in the order of writing, so two kinds of node that
            # compile at once can end up with each other's code. So their names must differ.
            function.__qualname__ += f"_{_variant(inspect.getfile(function))}"
            kernel = numba.njit(cache=True, **options)(function)
            for signature in signatures:
                if not _loads(kernel, signature):
                    with _one_at_a_time(kernel.stats.cache_path):
                        kernel.compile(signature)
        except Exception:
            # No folder can hold a cache, or it is full or damaged. A true fault recurs below.
            kernel = numba.njit(**options)(function)
            for signature in signatures:
                kernel.compile(signature)
        kernel.disable_compile()
        return kernel

    return compile_now


@cache
def _variant(source: str) -> str:
    """A digest of all that the machine code depends on: the processor, Numba and the source."""
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    settings = [getattr(numba.config, name) for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    code = [path.read_bytes() for path in (Path(source), Path(__file__).with_name("simd.py"))]
    parts = (binding.get_process_triple(), processor, settings, numba.__version__, code)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class _CacheMissError(Exception):
    pass


class _NoCompiling(event.Listener):
    def on_start(self, event: Any) -> None:
        raise _CacheMissError

    def on_end(self, event: Any) -> None:
        pass


def _loads(kernel: Any, signature: str) -> bool:
    """Whether the cache supplies this signature. It takes no lock, or all ranks would queue."""
    try:
        with event.install_listener("numba:compile", _NoCompiling()):
            kernel.compile(signature)
    except _CacheMissError:
        return False
    return True


@contextlib.contextmanager
def _one_at_a_time(folder: str) -> Iterator[None]:
    """While the cache is empty one rank compiles, and the others then load its work."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        # Without locks each rank compiles for itself, and Numba's renames keep the files whole.
        with contextlib.suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
