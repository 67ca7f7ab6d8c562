"""The programs of one folder, and those of them that this process holds."""

import json
import os
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from entrojax._programs._executables import Code, Program, load_code, program_of, to_bytes
from entrojax._programs._folder import has_entry, read_entry, write_entry
from entrojax._programs._keys import digest, installation, source_has_changed

_MOST_HELD, _MOST_THREADS = 500, 4


class ProgramStore:
    """Whatever fails here means only that a program is compiled, so no failure is reported."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.installed = folder, installation()
        self._held: dict[str, Program] = {}
        self._early: dict[str, Code] = {}
        self._begun: dict[str, Future] = {}
        self._made: set[str] = set()
        self._has_run = False
        self._pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
        self._locks: defaultdict[str, threading.RLock] = defaultdict(threading.RLock)

    def lock(self, key: str) -> threading.RLock:
        """To hold around `find` and `keep`, so that one thread does the work for all."""
        return self._locks[key]

    def has(self, key: str) -> bool:
        return key in self._held or has_entry(self.folder, key)

    def made(self, key: str) -> bool:
        """Whether this process has traced it, and has compiled it or begun to."""
        return key in self._made

    @property
    def is_repeating(self) -> bool:
        """Whether the job has been done before, and has so far needed nothing new."""
        return self._has_run and not self._made

    def begin(self, key: str, compile_it: Callable[[], Program]) -> None:
        self._made.add(key)
        self._begun[key] = self._pool.submit(lambda: self.keep(key, compile_it()))

    def find(self, key: str) -> Program | None:
        with suppress(Exception):
            if begun := self._begun.pop(key, None):
                begun.result()
            if key not in self._held and (code := self._early.pop(key, None) or self._load(key)):
                self._hold(key, program_of(code))
        return self._held.get(key)

    def keep(self, key: str, program: Program) -> None:
        self._made.add(key)
        self._hold(key, program)
        with suppress(Exception):
            if not source_has_changed():
                write_entry(self.folder, key, to_bytes(program))

    @contextmanager
    def preloading(self, job: object) -> Iterator[None]:
        """Meanwhile another thread loads the programs that a `job` of this name used last time."""
        name, ended = digest(self.installed, job), threading.Event()
        before = json.loads(read_entry(self.folder, name) or "[]")
        self._has_run = bool(before)

        def preload() -> None:
            for key in before:
                if not ended.is_set() and (lock := self.lock(key)).acquire(blocking=False):
                    with suppress(Exception):
                        if key not in self._held and (code := self._load(key)):
                            self._early[key] = code
                    lock.release()

        (thread := threading.Thread(target=preload)).start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
        if (used := list(self._held)) != before:
            write_entry(self.folder, name, json.dumps(used).encode())

    def _load(self, key: str) -> Code | None:
        data = read_entry(self.folder, key)
        return load_code(data) if data else None

    def _hold(self, key: str, program: Program) -> None:
        self._held[key] = program
        for oldest in list(self._held)[:-_MOST_HELD]:
            self._held.pop(oldest, None)
