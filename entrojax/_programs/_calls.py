"""Where the store meets JAX: the first call of a jitted function on arrays of new shapes.

JAX handles that call in two steps, `_infer_params` to trace and `_run_python_pjit` to compile and
run, and later calls in C++. The store stands in for both steps, and so covers every `jit` and
every operation outside one, with no mark on them. A call that it cannot name takes JAX's own steps.
"""

import errno
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
from jax.core import Tracer

from entrojax._errors import InputError
from entrojax._programs._effort import compiler_options
from entrojax._programs._executables import Program, jax_has_a_cache, jax_is_known, private
from entrojax._programs._folder import usual_folder
from entrojax._programs._keys import key_of_call
from entrojax._programs._store import ProgramStore

_NO_EFFECTS = SimpleNamespace(effects=frozenset(), consts=())
_rehearsal: ContextVar[Any] = ContextVar("rehearsal", default=None)  # Its trace.


class _AlreadyKept(Exception):
    pass


class _Untraced(NamedTuple):
    key: str
    info: Any


class _Hook:
    def __init__(self, store: ProgramStore, hasty: bool) -> None:
        self.store, self._hasty, self._pjit = store, hasty, private("pjit")
        self._trace, self._run = self._pjit._infer_params, self._pjit._run_python_pjit
        self.outside_traces = private("core").trace_state_clean
        self._pjit._run_python_pjit, self._pjit._infer_params = self.run, self.trace

    def remove(self) -> None:
        self._pjit._infer_params, self._pjit._run_python_pjit = self._trace, self._run

    def trace(self, fun: Any, ji: Any, args: tuple, kwargs: dict) -> tuple[Any, list]:
        # `lower` and `eval_shape` come here too, and need the trace itself.
        called = sys._getframe(1).f_code.co_name == "cache_miss"
        if called and in_rehearsal():
            self._begin(fun, ji, *jax.tree.map(_shape_of, (args, kwargs)))
            ji = ji._replace(compiler_options_kvs=())  # JAX refuses any inside a trace.
        named = self._name(fun, ji, args, kwargs) if called and self.outside_traces() else None
        return named or self._trace(fun, ji, args, kwargs)

    def _begin(self, fun: Any, ji: Any, args: tuple, kwargs: dict) -> None:
        if not (named := self._name(fun, ji, args, kwargs)):
            return
        with self.store.lock(key := named[0].key):
            if self.store.made(key):
                return
            if not self.store.has(key):
                traced = self._pjit._cpp_pjit(fun, ji).trace(*args, **kwargs)
                if not traced.jaxpr.effects:
                    self.store.begin(key, self._compiling(traced, ji))
            elif not getattr(fun, "__module__", "").startswith("jax."):  # Every job has JAX's own.
                raise _AlreadyKept

    def _name(self, fun: Any, ji: Any, args: tuple, kwargs: dict) -> tuple[Any, list] | None:
        try:
            if jax_has_a_cache():
                return None
            signature, leaves = private("lib").jax_jit.parse_arguments(
                *(args, tuple(kwargs.values()), tuple(kwargs)),
                *(ji.static_argnums, ji.static_argnames, private("tree_util").tracing_registry),
            )
            axes = private("core").AxisEnv  # Outside a trace there are none.
            context = tuple(x for x in private("config").trace_context() if type(x) is not axes)
            installed = [self.store.installed, self._hasty]
            key = key_of_call(installed, fun, ji, signature, leaves, context)
        except Exception:  # If the call itself is at fault, JAX will say so.
            return None
        return _Untraced(key, ji), leaves

    def run(self, p: Any, args_flat: list, fun: Any, args: tuple, kwargs: dict) -> tuple:
        if type(p) is not _Untraced:
            return self._run(p, args_flat, fun, args, kwargs)
        with self.store.lock(p.key):
            if (program := self.store.find(p.key)) is None:
                traced = self._pjit._cpp_pjit(fun, p.info).trace(*args, **kwargs)
                if traced.jaxpr.effects:
                    return self._run(*self._trace(fun, p.info, args, kwargs), fun, args, kwargs)
                # Before it runs, after which XLA cannot store a program that sorts.
                self.store.keep(p.key, program := self._compiling(traced, p.info)())
        executable, results, constants = program
        found = results.unflatten(flat := executable.unsafe_call(*constants, *args_flat))
        return found, flat, results, args_flat, _NO_EFFECTS, executable, None, constants

    def _compiling(self, traced: Any, info: Any) -> Callable[[], Program]:
        """Lower it now, under this thread's settings. Any thread may do the rest."""
        lowered, double = traced.lower(), jax.config.values["jax_enable_x64"]
        options = compiler_options(traced.jaxpr.jaxpr) if self._hasty else {}

        def compile_it() -> Program:
            with jax.enable_x64(double):
                compiled = lowered.compile(options | dict(info.compiler_options_kvs))
            executable = compiled._executable
            constants = executable.shard_const_args(lowered._lowering.const_args)
            return Program(executable, compiled.out_tree, constants)

        return compile_it


def _shape_of(leaf: Any) -> Any:
    if not isinstance(leaf, Tracer):
        return leaf
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, weak_type=leaf.aval.weak_type)  # pyright: ignore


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
        Whether programs are kept. They are not if JAX's own compilation cache has been set up, or
        with a release of JAX whose internals are unknown.

    Raises:
        InputError: `folder` is not a path.
    """
    if not isinstance(folder, str | os.PathLike | None):
        raise InputError(f"`folder` must be a path, not {folder!r}. Or leave it out.")
    return start_caching(usual_folder() if folder is None else Path(folder).expanduser().absolute())


def start_caching(path: Path, *, hasty: bool = False) -> bool:
    """If `hasty`, small programs are left unoptimised: right for a command, and not for a loop."""
    global _hook
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not os.access(path, os.R_OK | os.W_OK | os.X_OK):
            raise PermissionError(errno.EACCES, "The folder is not writable")
    except OSError as error:
        warnings.warn(
            f"Cannot keep compiled programs in {path}: {error.strerror}. Those that are not there "
            "already will be compiled in every run. Make it writable, or use no cache.",
            stacklevel=3,
        )
    stop_caching()
    with suppress(ImportError, OSError, AttributeError, KeyError):  # Or it cannot be told apart.
        if jax_is_known() and not jax_has_a_cache():
            _hook = _Hook(ProgramStore(path), hasty)
    return _hook is not None


def stop_caching() -> None:
    global _hook
    if _hook:
        _hook.remove()
    _hook = None


def current_store() -> ProgramStore | None:
    return _hook and _hook.store


def compiled_for(jitted: Any, *arguments: Any) -> Callable[..., Any]:
    """The function in a form that threads can call at once on such arguments, and compile once."""
    return jitted if _hook else jitted.lower(*arguments).compile()


def rehearse(steps: Callable[[], object]) -> None:
    """Begin to compile, side by side, the programs that `steps` calls, if programs are being kept.

    It is traced, as by `jit`, so it must change nothing, and it ends where it first needs a value.
    It ends too at a program that an earlier process kept, as those that follow are likely to be.
    """

    def traced() -> None:
        token = _rehearsal.set(private("core").trace_ctx.trace)
        try:
            steps()
        finally:
            _rehearsal.reset(token)

    if _hook and _hook.outside_traces() and not (_hook.store.is_repeating or jax_has_a_cache()):
        with suppress(Exception):  # The real calls will meet any fault, and report it.
            jax.make_jaxpr(traced)()


def in_rehearsal() -> bool:
    """Whether a call made here stands for one that will be made outside any trace."""
    return _rehearsal.get() is not None and _rehearsal.get() is private("core").trace_ctx.trace
