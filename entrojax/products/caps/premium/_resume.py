"""Run a study to its end, saving as it goes."""

import time
from importlib.metadata import version

from entrojax.io.results._checkpoint import Checkpoint
from entrojax.products.caps.premium._study import Results, Study
from entrojax.products.shared._options import Progress

_WORK_PER_SAVE = 30  # So that saving takes at most about 3% of the time.


def run_study(
    study: Study, checkpoint: Checkpoint | None, progress: Progress | None
) -> tuple[Results, list[str]]:
    """The results, and notes for the user."""
    results, notes = study.blank(), []
    done = results["done"]
    if checkpoint and (writer := checkpoint.restore(results)):
        notes.append(f"Resumed from {checkpoint.path}, with {done.sum():,} dates done.")
        if writer != version("entrojax"):
            notes.append(f"Those dates were priced by entrojax {writer}, which may differ.")

    report = progress or (lambda *_: None)
    report(int(done.sum()), len(done))
    saved, due = done.sum(), 0.0
    steps = study.advance(results)
    try:
        for _ in steps:
            if checkpoint and (began := time.monotonic()) >= due:
                checkpoint.save(results)
                saved, due = done.sum(), began + _WORK_PER_SAVE * (time.monotonic() - began)
            report(int(done.sum()), len(done))
    finally:
        if checkpoint and done.sum() > saved:
            checkpoint.save(results)
        steps.close()
    return results, notes
