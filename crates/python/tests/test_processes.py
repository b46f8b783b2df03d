"""Threads, worker processes and Ctrl-C."""

import multiprocessing
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sketchmo import KernelRidge, _core
from sketchmo._worker import Worker

# A hang fails the test after this long. Nothing is timed against it.
PATIENCE = 300

ENDLESS_FIT = """
import numpy as np
from sketchmo import KernelRidge

X = np.random.default_rng(0).normal(size=(20_000, 8))
options = {"method": "cd", "block_size": 1, "max_passes": 1e12}
try:
    KernelRidge(1e-9, kernel="rbf", tol=0, verbose=True, solver_options=options).fit(X, X[:, 0])
except KeyboardInterrupt:
    print(KernelRidge().fit([[1]], [1]).predict([[4]]))
"""

FIT_UNDER_A_LIMIT = """
import resource
import sys
import numpy as np
from sketchmo import KernelRidge

X = np.random.default_rng(0).normal(size=(4000, 3))
with open("/proc/self/statm") as sizes:
    used = int(sizes.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + int(sys.argv[1]) * 2**20, resource.RLIM_INFINITY))
try:
    print(KernelRidge(0.1, kernel="rbf").fit(X, X[:, 0]).report_.stop)
except MemoryError as error:
    print(error)
"""

SOLVE_IN_SHARED_MEMORY = """
import signal, threading
from multiprocessing.shared_memory import SharedMemory
import numpy as np
import sketchmo

n = 2000
memory = SharedMemory(create=True, size=8 * n * n)
A = np.ndarray((n, n), buffer=memory.buf)
A[:] = np.random.default_rng(0).normal(size=(n, n))

signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 0.3)
try:
    sketchmo.solve(A, np.ones(n), method="kaczmarz", block_size=500, batch_size=16, tol=0)
except KeyboardInterrupt:
    del A
finally:
    memory.close()
    memory.unlink()

for thread in threading.enumerate():
    if thread is not threading.current_thread():
        thread.join()
print("closed")
"""


def fitted_values(seed):
    X = np.random.default_rng(seed).normal(size=(300, 3))
    return KernelRidge(kernel="rbf", n_jobs=2).fit(X, X[:, 0]).predict(X)


def test_a_forked_child_fits_after_its_parent_has():
    expected = fitted_values(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(fitted_values, [0]).get(PATIENCE), expected)


def test_threads_fit_at_once_without_mixing():
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(fitted_values, range(3)))
    assert_array_equal(together, [fitted_values(seed) for seed in range(3)])


def test_ctrl_c_ends_a_fit_and_leaves_the_interpreter_usable():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell starts background jobs with SIGINT ignored, and children inherit that.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with subprocess.Popen([sys.executable, "-c", listen + ENDLESS_FIT], **pipes) as child:
        try:
            assert "residual" in child.stderr.readline()
            child.send_signal(signal.SIGINT)
            out, _ = child.communicate(timeout=PATIENCE)
        finally:
            child.kill()
    assert (out, child.returncode) == ("[2.]\n", 0)


def test_ctrl_c_cancels_the_work_and_returns_only_once_it_has_stopped():
    stops = []

    def interrupted_solve(call):
        # The second signal arrives while the caller waits for this thread.
        for _ in range(2):
            signal.raise_signal(signal.SIGINT)
            time.sleep(0.2)
        A = np.array([[2.0, 1], [1, 3]])
        b = np.ones((2, 1))
        options = {"method": "cg"}
        stops.append(_core.solve(call, A, b, None, 0, options, None)[1]["stop"])

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            Worker().run(interrupted_solve)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert stops == ["interrupted"]


def test_shared_memory_may_be_closed_as_soon_as_ctrl_c_has_raised():
    done = subprocess.run(
        [sys.executable, "-c", SOLVE_IN_SHARED_MEMORY], capture_output=True, timeout=PATIENCE
    )
    assert (done.stdout, done.returncode) == (b"closed\n", 0), done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.parametrize(
    ("mebibytes", "outcomes"),
    [(20, ["ulimit -v"]), (160, ["ulimit -v", "converged"]), (4000, ["converged"])],
)
def test_short_of_memory_a_fit_converges_or_raises_memory_error(mebibytes, outcomes):
    command = [sys.executable, "-c", FIT_UNDER_A_LIMIT, str(mebibytes)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    assert any(outcome in done.stdout for outcome in outcomes), done.stdout
