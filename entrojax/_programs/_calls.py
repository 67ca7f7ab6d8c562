"""Where the store meets JAX: the first call of a jitted function on arrays of new shapes.

JAX handles that call in two steps, `_infer_params` to trace and `_run_python_pjit` to compile and
run, and later calls in C++. The store stands in for both steps, and so covers every `jit`, and every
operation outside one, with no mark on them. A call that it cannot name takes JAX's own steps.
"""

import errno
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from entrojax._errors import InputError
from entrojax._programs._executables import Program, jax_is_known, private
from entrojax._programs._folder import usual_folder
from entrojax._programs._keys import key_of_call
from entrojax._programs._store import Store

_NO_EFFECTS = SimpleNamespace(effects=frozenset(), consts=())


class _Untraced(NamedTuple):
    key: str
    info: Any


class _Hook:
    def __init__(self, store: Store) -> None:
        self.store, self._pjit = store, private("pjit")
        self._trace, self._run = self._pjit._infer_params, self._pjit._run_python_pjit
        self._outside_traces = private("core").trace_state_clean
        self._pjit._run_python_pjit, self._pjit._infer_params = self.run, self.trace

    def remove(self) -> None:
        self._pjit._infer_params, self._pjit._run_python_pjit = self._trace, self._run

    def trace(self, fun: Any, ji: Any, args: tuple, kwargs: dict) -> tuple[Any, list]:
        # `lower` and `eval_shape` come here too, and need the trace itself.
        called = self._outside_traces() and sys._getframe(1).f_code.co_name == "cache_miss"
        named = self._name(fun, ji, args, kwargs) if called else None
        return named or self._trace(fun, ji, args, kwargs)

    def _name(self, fun: Any, ji: Any, args: tuple, kwargs: dict) -> tuple[Any, list] | None:
        try:
            signature, leaves = private("lib").jax_jit.parse_arguments(
                *(args, tuple(kwargs.values()), tuple(kwargs)),
                *(ji.static_argnums, ji.static_argnames, private("tree_util").tracing_registry),
            )
            axes = private("core").AxisEnv  # Outside a trace there are none.
            context = tuple(x for x in private("config").trace_context() if type(x) is not axes)
            key = key_of_call(self.store.installed, fun, ji, signature, leaves, context)
        except Exception:  # If the call itself is at fault, JAX will say so.
            return None
        return _Untraced(key, ji), leaves

    def run(self, p: Any, args_flat: list, fun: Any, args: tuple, kwargs: dict) -> tuple:
        if type(p) is not _Untraced:
            return self._run(p, args_flat, fun, args, kwargs)
        with self.store.lock(p.key):
            if (program := self.store.find(p.key)) is None:
                found = self._run(*self._trace(fun, p.info, args, kwargs), fun, args, kwargs)
                _, _, results, leaves, jaxpr, executable, _, constants = found
                if len(leaves) == len(args_flat) and not (constants or jaxpr.effects):
                    self.store.keep(p.key, Program(executable, results))
                return found
        executable, results = program
        flat = executable.unsafe_call(*args_flat)
        return results.unflatten(flat), flat, results, args_flat, _NO_EFFECTS, executable, None, []


_hook: _Hook | None = None


def cache_programs(folder: str | os.PathLike[str] | None = None) -> bool:
    """Keep compiled programs on disk, so that a later process need not trace or compile them.

    Call it once, before the work. It lasts for the process, and covers calls of entrojax and JAX
    that are made outside `jit`, `vmap` and `grad`. A call that involves a function or a class of
    your own, or several devices, is compiled as usual. Results are the same either way.

    Args:
        folder: Where to keep up to 200 MB, by default the folder that the commands use. Whoever can
            write there chooses the code that runs, so keep it private.

    Returns:
        Whether programs are kept. They are not with a release of JAX whose internals are unknown.

    Raises:
        InputError: `folder` is not a path.
    """
    global _hook
    if not isinstance(folder, str | os.PathLike | None):
        raise InputError(f"`folder` must be a path, not {folder!r}. Or leave it out.")
    path = usual_folder() if folder is None else Path(folder).expanduser().absolute()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not os.access(path, os.R_OK | os.W_OK | os.X_OK):
            raise PermissionError(errno.EACCES, "The folder is not writable")
    except OSError as error:
        warnings.warn(
            f"Cannot keep compiled programs in {path}: {error.strerror}. Those that are not there "
            "already will be compiled in every run. Free the folder, or do without the cache.",
            stacklevel=2,
        )
    stop_caching()
    if jax_is_known():
        try:
            _hook = _Hook(Store(path))
        except (ImportError, OSError, AttributeError, KeyError):  # The installation has no name.
            return False
    return _hook is not None


def stop_caching() -> None:
    global _hook
    if _hook:
        _hook.remove()
    _hook = None


def current_store() -> Store | None:
    return _hook and _hook.store


def compiled_for(jitted: Any, *arguments: Any) -> Callable[..., Any]:
    """The function in a form that threads can call at once on such arguments, and compile once."""
    return jitted if _hook else jitted.lower(*arguments).compile()
