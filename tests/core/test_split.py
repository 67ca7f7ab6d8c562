"""Work split by scenarios or dates equals one device's. JAX fixes its devices once a process."""

import socket
import subprocess
import sys

import numpy as np
import pytest
import split_worker
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore::entrojax.FewScenariosWarning")


@pytest.fixture(scope="module")
def expected():
    return split_worker.results(lambda array, _: array, thorough=True)


def run_workers(folder, *arguments):
    """One process for each list of arguments, all at once."""
    paths = [folder / f"{number}.npz" for number in range(len(arguments))]
    workers = [
        subprocess.Popen([sys.executable, split_worker.__file__, path, *own])
        for path, own in zip(paths, arguments, strict=True)
    ]
    try:
        assert [worker.wait(timeout=400) for worker in workers] == [0] * len(workers)
    finally:
        for worker in workers:
            worker.kill()
    return [dict(np.load(path)) for path in paths]


def assert_agree(found, expected):
    assert found["infeasible"]
    for name, value in found.items():
        assert_allclose(value, expected[name], rtol=0, atol=1e-10, err_msg=name)


def test_four_virtual_devices(tmp_path, expected):
    (found,) = run_workers(tmp_path, [])
    assert found.pop("devices") == 4
    assert found.pop("exchange") == 7 * 7  # A Hessian: nothing that grows with the scenarios.
    assert found.keys() == expected.keys()
    assert_agree(found, expected)


@pytest.mark.exhaustive
def test_two_processes(tmp_path, expected):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    for found in run_workers(tmp_path, [port, "0"], [port, "1"]):
        assert found.pop("devices") == 2
        assert_agree(found, expected)
