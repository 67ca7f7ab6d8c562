"""How much JAX traces, lowers and compiles."""

from collections import Counter
from contextlib import contextmanager

from jax import monitoring

_EVENTS = {
    "jaxpr_trace": "traced",
    "jaxpr_to_mlir_module": "lowered",
    "backend_compile": "compiled",
}


@contextmanager
def compilations():
    """A count of each of the three steps, in any thread. One that was never taken is absent."""
    counted = Counter()

    def listen(event, seconds, **_):
        if step := _EVENTS.get(event.rpartition("/")[2].removesuffix("_duration")):
            counted[step] += 1

    monitoring.register_event_duration_secs_listener(listen)
    try:
        yield counted
    finally:
        monitoring.unregister_event_duration_listener(listen)
