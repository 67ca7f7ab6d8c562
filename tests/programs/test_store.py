"""A kept program is used only where compiling afresh would give the same, and does no harm."""

import dataclasses
import errno
import functools
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from counting import compilations
from jax.experimental.compilation_cache import compilation_cache

import entrojax as ej
from entrojax._numerics import in_threads
from entrojax._programs import _calls, _folder, _keys, jax_is_known, rehearse, stop_caching
from entrojax._programs._descriptions import Undescribable, describe, rebuild
from entrojax._programs._effort import compiler_options
from entrojax._programs._store import ProgramStore
from entrojax.contracts._schedule import EvenSchedule
from entrojax.core import Status
from entrojax.models.history._paths import ForwardMoves

pytestmark = pytest.mark.skipif(not jax_is_known(), reason="this JAX keeps no programs")

# These pass for the package's own, whose source is in every key.
OURS = {"__name__": "entrojax.example", "jnp": jnp, "jax": jax, "ForwardMoves": ForwardMoves}
exec(
    """
def power(x, n=2):
    return x**n

def times(factor):
    return lambda x: factor * x

def applied(function, x):
    return function(x)

def varied(key, x, unused):
    keys = jax.random.split(key)
    return {"keys": keys, "moves": ForwardMoves(x, x > 0, None, jnp.sin(1.0))}

def ranked(x):
    return jnp.argsort(-x)

def printed(x):
    jax.debug.print("seen {}", x)
    return x

twins = lambda x: x + 1, lambda x: x + 2
""",
    OURS,
)
X = np.arange(1.0, 4.0)


@pytest.fixture(autouse=True)
def folder(tmp_path):
    """The other tests share JAX's own cache, beside which nothing is kept."""
    shared = jax.config.jax_compilation_cache_dir
    compilation_cache.set_cache_dir(None)
    compilation_cache.reset_cache()
    assert ej.cache_programs(tmp_path / "programs")
    yield tmp_path / "programs"
    stop_caching()
    compilation_cache.set_cache_dir(shared)
    compilation_cache.reset_cache()


def afresh(function, **options):
    """As a new process has it: JAX knows nothing of the function, and the store holds nothing."""
    _calls.current_store()._held.clear()
    code = function.__code__, function.__globals__, None, function.__defaults__
    return jax.jit(type(function)(*code, function.__closure__), **options)


def entries(folder):
    return sorted(folder.glob("*.program"))


def test_a_second_process_traces_nothing_and_gets_the_same_arrays():
    key = jax.random.key(3)
    first = afresh(OURS["varied"])(key, X, 1)
    with compilations() as counted:
        again = afresh(OURS["varied"])
        second, third = again(key, X, 1), again(key, -X, 1)
    assert counted == {}
    assert type(second["moves"]) is ForwardMoves
    assert jax.tree.map(jax.typeof, second) == jax.tree.map(jax.typeof, first)
    assert second["moves"].later_variation.weak_type
    assert not second["moves"].fixing.committed
    assert (second["keys"] == jax.random.split(key)).all()
    np.testing.assert_array_equal(second["moves"].fixing, X)
    np.testing.assert_array_equal(third["moves"].later, [False] * 3)


def test_whatever_changes_a_result_changes_the_program():
    static = functools.partial(afresh, OURS["power"], static_argnames="n")
    whole = np.arange(1, 4, dtype=np.int32)
    cases = [
        (lambda: static()(X, n=2), X**2),
        (lambda: static()(X, n=3), X**3),
        (lambda: static()(X[:2], n=3), X[:2] ** 3),
        (lambda: static()(whole, n=3), whole**3),
        (lambda: afresh(OURS["times"](2))(whole), 2 * whole),
        (lambda: afresh(OURS["times"](2.0))(whole), 2 * X),
        (lambda: afresh(OURS["times"](X))(whole), X * X),
        (lambda: afresh(OURS["times"](-X))(whole), -X * X),
        (lambda: afresh(OURS["times"](np.float32(2)))(3.0), np.float32(6)),
        (lambda: afresh(OURS["times"](np.float32(2)))(np.float64(3)), np.float64(6)),
        (lambda: afresh(OURS["times"](np.arange(5000.0)))(np.float64(2)), np.arange(0.0, 10000, 2)),
        (lambda: afresh(OURS["ranked"])(X), np.array([2, 1, 0])),
        (lambda: afresh(OURS["twins"][0])(X), X + 1),
        (lambda: afresh(OURS["twins"][1])(X), X + 2),
    ]
    for expected_count in (len(cases), 0):
        with compilations() as counted:
            for call, expected in cases:
                np.testing.assert_array_equal(call(), expected, strict=True)
        assert counted["compiled"] == expected_count


def test_settings_flags_and_placement_are_part_of_the_key(folder, monkeypatch):
    def call(x=X):
        return afresh(OURS["times"](np.ones((2, 1), np.float32)))(x)

    with jax.numpy_rank_promotion("allow"):
        assert call().dtype == np.float64
        with jax.enable_x64(False):
            assert call().dtype == np.float32
        assert call(jax.device_put(X, jax.devices()[0])).committed
        monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
        call()
    assert len(entries(folder)) == 4
    with pytest.raises(ValueError, match="rank_promotion"):
        call()


def test_a_users_code_is_never_kept(folder):
    class Theirs(eqx.Module):
        x: np.ndarray

    class Pair(NamedTuple):
        x: np.ndarray

    @functools.wraps(OURS["power"])
    def disguised(x):
        return 5 * x

    for function, factor in ((lambda x: 3 * x, 3), (disguised, 5)):
        found = afresh(OURS["applied"], static_argnums=0)(function, X)
        np.testing.assert_array_equal(found, factor * X)
        np.testing.assert_array_equal(jax.jit(function)(X), factor * X)
    for tree in (Theirs(X), Pair(X)):
        afresh(OURS["applied"], static_argnums=0)(jax.tree.leaves, tree)
    assert not entries(folder)


def test_transformations_effects_and_debugging_are_left_to_jax(folder, capsys):
    afresh(OURS["power"])(X)
    power = afresh(OURS["power"])
    np.testing.assert_array_equal(jax.vmap(jax.grad(power))(X), 2 * X)
    np.testing.assert_array_equal(jax.jit(lambda x: power(x) + 1)(X), X**2 + 1)
    assert "multiply" in power.lower(X).as_text()
    for _ in range(2):
        jax.block_until_ready(afresh(OURS["printed"])(1.0))
        jax.effects_barrier()
        assert "seen 1.0" in capsys.readouterr().out
    afresh(OURS["times"](0.0))(np.inf)
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        afresh(OURS["times"](0.0))(np.inf)
    with pytest.raises(TypeError, match="abstract array"):
        power("text")


@pytest.mark.parametrize(
    "damage", [lambda x: b"", lambda x: x[:-1], lambda x: x[:50] + bytes([x[50] ^ 1]) + x[51:]]
)
def test_a_damaged_entry_is_replaced_once_and_quietly(folder, damage, recwarn, capfd):
    afresh(OURS["power"])(X)
    (entry,) = entries(folder)
    entry.write_bytes(damage(entry.read_bytes()))
    for expected in (1, 0):
        with compilations() as counted:
            np.testing.assert_array_equal(afresh(OURS["power"])(X), X**2)
        assert counted["compiled"] == expected
    assert not recwarn.list
    assert capfd.readouterr() == ("", "")


def test_an_entry_under_another_name_is_refused(folder):
    for twin in OURS["twins"]:
        afresh(twin)(X)
    one, other = entries(folder)
    shutil.copy(one, other)
    assert [float(afresh(twin)(X)[0]) for twin in OURS["twins"]] == [2, 3]


def test_a_full_disk_leaves_nothing_behind(folder, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)
    np.testing.assert_array_equal(afresh(OURS["power"])(X), X**2)
    assert not list(folder.iterdir())


def test_a_folder_that_cannot_be_written_warns_once_and_is_still_read(folder, monkeypatch):
    afresh(OURS["power"])(X)
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.warns(UserWarning, match="not writable"):
        ej.cache_programs(folder)
    with compilations() as counted:
        afresh(OURS["power"])(X)
    assert counted == {}
    with pytest.warns(UserWarning, match="Cannot keep compiled programs"):
        ej.cache_programs(entries(folder)[0] / "inside a file")
    np.testing.assert_array_equal(afresh(OURS["power"])(X), X**2)
    with pytest.raises(ej.InputError, match="must be a path"):
        ej.cache_programs(True)


def test_the_folder_is_bounded_and_only_its_own_files_are_deleted(folder, monkeypatch):
    monkeypatch.setattr(_folder, "LARGEST_BYTES", 3500)
    noise, keys = os.urandom(1000), [f"{number:064x}" for number in range(5)]
    (folder / "notes.txt").write_bytes(noise * 9)
    (killed := folder / f"{keys[0]}.abc.part").write_bytes(noise)
    os.utime(killed, (0, 0))
    for age, key in enumerate(keys, 1):
        _folder.write_entry(folder, key, noise)
        os.utime(folder / f"{key}.program", (age, age))
        assert _folder.read_entry(folder, keys[0]) == noise
    left = {path.name.split(".")[0] for path in folder.iterdir()}
    assert left == {"notes", keys[0], *keys[3:]}
    assert not killed.exists()


def test_writers_at_once_leave_a_whole_entry(folder):
    key, versions = "0" * 64, [os.urandom(200_000) for _ in range(4)]

    def write_and_read(contents):
        _folder.write_entry(folder, key, contents)
        return _folder.read_entry(folder, key)

    with ThreadPoolExecutor(4) as pool:
        assert all(found in versions for found in pool.map(write_and_read, versions * 5))
    assert len(list(folder.iterdir())) == 1


def test_an_edit_changes_every_key_and_stops_a_running_process_from_saving(folder, monkeypatch):
    (source := folder.with_name("source")).mkdir()
    monkeypatch.setattr(_keys, "_SOURCE", source)
    names = set()
    for text in ("x = 1", "x = 2", "x = 1"):
        (source / "module.py").write_text(text)
        names.add(_keys.installation())
    monkeypatch.setattr(eqx, "__version__", "99")
    assert len(names | {_keys.installation()}) == 3
    afresh(OURS["power"])(X)
    assert not entries(folder)


def test_an_edit_stops_the_saving_though_no_new_module_is_imported(folder, monkeypatch):
    """A reload brings in new code under the same name."""
    afresh(OURS["power"])(X)
    before = entries(folder)
    monkeypatch.setattr("entrojax._programs._store.source_has_changed", lambda: True)
    afresh(OURS["times"](3))(X)
    assert before and entries(folder) == before


def test_an_unknown_jax_compiles_as_usual(folder, monkeypatch):
    stop_caching()
    monkeypatch.setattr("jax._src.pjit._run_python_pjit", lambda other, arguments: None)
    assert not ej.cache_programs(folder)
    monkeypatch.undo()
    np.testing.assert_array_equal(jax.jit(OURS["times"](7))(X), 7 * X)
    assert not entries(folder)


def test_nothing_is_kept_beside_a_cache_of_jax(folder):
    """What JAX loads from there would be stored without its machine code."""
    compilation_cache.set_cache_dir(str(folder / "theirs"))
    np.testing.assert_array_equal(afresh(OURS["power"])(X), X**2)
    assert not entries(folder)
    assert not ej.cache_programs(folder)


def test_only_programs_with_little_work_are_left_unoptimised():
    def in_loop(x):
        return jax.lax.scan(lambda x, _: (jnp.sin(x), None), x, length=100_000)

    found = [compiler_options(jax.make_jaxpr(f)(np.ones(1000)).jaxpr) for f in (in_loop, jnp.sin)]
    middling = jax.make_jaxpr(jnp.sin)(np.ones(10**6)).jaxpr
    found += [compiler_options(middling), *in_threads(compiler_options, [middling] * 2, 2)]
    levels = [options.get("xla_backend_optimization_level") for options in found]
    assert levels == ([1, 0, 0, 1, 1] if jax.default_backend() == "cpu" else [None] * 5)


def test_a_rehearsal_compiles_what_the_real_calls_need():
    power, triple = afresh(OURS["power"]), afresh(OURS["times"](3))
    with compilations() as counted:
        rehearse(lambda: triple(power(X)))
        np.testing.assert_array_equal(triple(power(X)), 3 * X**2)
    assert (counted["lowered"], counted["compiled"]) == (2, 2)


def test_a_rehearsal_ends_at_a_program_that_an_earlier_process_kept(folder):
    afresh(OURS["power"])(X)
    ej.cache_programs(folder)
    with compilations() as counted:
        rehearse(lambda: afresh(OURS["times"](4))(afresh(OURS["power"])(X)))
    assert not counted["lowered"]


def test_a_rehearsal_ends_quietly_where_it_needs_a_value():
    power = afresh(OURS["power"])
    rehearse(lambda: float(power(X)[0]))
    np.testing.assert_array_equal(power(X), X**2)


def test_a_job_preloads_what_it_used_before(folder):
    with _calls.current_store().preloading("job"):
        afresh(OURS["power"])(X)
    with (later := ProgramStore(folder)).preloading("job"):
        (loader,) = (x for x in sys.modules["threading"].enumerate() if "preload" in x.name)
        loader.join()
        assert list(later._early) == list(_calls.current_store()._held)


def test_descriptions_survive_json_and_rebuild_only_our_own_classes():
    values = [1, 1.0, True, -0.0, 0.0, "1", (1,), [1], {"a": None}, Status.SOLVED, np.float32(1)]
    values += [EvenSchedule(), jax.tree.structure({"a": (1, None)}), np.dtype("f4"), ej.calibrate]
    values += [jax.tree.structure(jax.tree_util.Partial(jnp.exp))]
    texts = [json.dumps(describe(value)) for value in values]
    assert len(set(texts)) == len(values)
    for value, text in zip(values, texts, strict=True):
        assert (type(again := rebuild(json.loads(text))), again) == (type(value), value)
    with pytest.raises(Undescribable):
        describe(dataclasses.make_dataclass("Theirs", ["x"])(1))
    with pytest.raises(Undescribable):
        rebuild(["object", ["class", "subprocess", "Popen"], ["dict"]])


@pytest.mark.exhaustive
def test_a_new_process_runs_a_kept_program_that_calls_lapack(folder):
    script = f"""
import entrojax as ej, numpy as np
from counting import compilations
ej.enable_x64()
ej.cache_programs({str(folder)!r})
with compilations() as counted:
    fit = ej.calibrate(np.linspace(80, 120, 100)[:, None], np.array([101.0]))
    print(float(fit.price(np.linspace(80, 120, 100))), bool(counted))
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    del environment["JAX_COMPILATION_CACHE_DIR"]
    for compiled in ("True", "False"):
        words = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
        assert (float(words.split()[0]), words.split()[1]) == (pytest.approx(101), compiled)
