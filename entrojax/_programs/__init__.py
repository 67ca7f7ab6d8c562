"""Compiled programs that are kept from one process to the next, once a caller has asked."""

from entrojax._programs._calls import (
    cache_programs,
    compiled_for,
    current_store,
    in_rehearsal,
    rehearse,
    start_caching,
    stop_caching,
)
from entrojax._programs._effort import called_often
from entrojax._programs._executables import jax_is_known
from entrojax._programs._folder import LARGEST_BYTES, usual_folder
