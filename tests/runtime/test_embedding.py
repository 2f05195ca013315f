"""Running inside other people's programs."""

import copy
import multiprocessing
import pickle
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import threadpoolctl
from reference import Toeplitz, run_python

import lppg_nb as lp
from lppg_nb._runtime import cgroups
from lppg_nb.synthetic import make_problem

FEW_STEPS = {"method": lp.LPPG(beta=1e-6), "tol": 0, "max_iter": 4}
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals or memory limits")


def threaded_signal(seed=0):
    return lp.recover(
        make_problem(20000, 2, observed=0.5, rng=seed).samples, 2, workers=2, **FEW_STEPS
    ).signal


def blas_threads():
    return [pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]


def test_blas_is_restored_when_the_first_caller_leaves_first():
    # In a new process, since a limit that this one had set would make the threads' own calls do nothing.
    code = """
        import threading, numpy as np, threadpoolctl, lppg_nb as lp
        def counts():
            return {p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"}
        first_in, second_in, first_out, second_out = (threading.Event() for _ in range(4))
        def call(entered, wait_for):
            lp.recover(np.cos(np.arange(50)), callback=lambda _: (entered.set(), wait_for.wait()))
        def first():
            call(first_in, second_in), first_out.set(), second_out.wait()
        before = counts()
        threading.Thread(target=first).start()
        first_in.wait()
        during = counts()
        call(second_in, first_out)
        print(*before, *during, *counts())
        second_out.set()
        """
    before, during, after = run_python(code, OPENBLAS_NUM_THREADS="2").split()
    if before == "1":
        pytest.skip("BLAS has one thread on this machine")
    assert (during, after) == ("1", before)


def test_limits_of_nested_control_groups(tmp_path, monkeypatch):
    files = {
        "self": "0::/jobs/mine\n3:cpu,cpuacct:/old",
        "jobs/memory.max": "5000",
        "jobs/mine/memory.max": "max",
        "jobs/mine/cpu.max": "300000 100000",
        "cpu/old/cpu.cfs_quota_us": "150000",
        "cpu/old/cpu.cfs_period_us": "100000",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    assert (cgroups.memory_limit(), cgroups.cpu_quota.__wrapped__()) == (5000, 1.5)


@linux_only
def test_a_failed_write_to_the_cache_of_kernels(tmp_path):
    code = """
        import resource, signal, lppg_nb as lp
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        print(lp.recover([1.0, -1, None, -1, 1, -1], 1, method="lppg").signal[2].round(3))
        """
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["1.0"]


def test_threads_share_one_operator():
    operator = lp.BlockHankel2D((24, 25))

    def solve(seed):
        samples = make_problem((24, 25), 2 + seed % 3, observed=0.5, rng=seed).samples
        return lp.recover(samples, 4, operator=operator, **(FEW_STEPS if seed % 2 else {})).signal

    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(solve, range(24)))
    np.testing.assert_allclose(together, [solve(seed) for seed in range(24)], rtol=1e-10)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("start", [pytest.param("fork", marks=linux_only), "spawn"])
def test_child_processes(start):
    expected = threaded_signal()
    with multiprocessing.get_context(start).Pool(1) as pool:
        assert lp.nmse(pool.apply_async(threaded_signal).get(timeout=120), expected) < 1e-10


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_copies_of_operators_methods_and_results(clone):
    class Local(Toeplitz):  # Not picklable itself.
        def time_axes(self):
            return (0,)

    samples, operator, method = (
        make_problem(299, 2, observed=0.5).samples,
        lp.Hankel1D(299),
        lp.LPPG(beta=1e-6),
    )
    first = lp.recover(samples, 2, operator=operator, method=method)
    np.testing.assert_array_equal(
        lp.recover(samples, 2, operator=clone(operator), method=clone(method)).signal, first.signal
    )
    for result in (
        first,
        lp.recover(samples, callback=lambda _: None),
        lp.recover(samples, operator=Local(150)),
    ):
        fresh = clone(result)
        np.testing.assert_allclose(fresh.modes().frequency, result.modes().frequency)
        np.testing.assert_allclose(clone(result).singular_values, fresh.singular_values)
        assert len(clone(result).modes()) == 2


def test_an_install_with_no_writable_cache(tmp_path):
    # Files where the cache folders should be stop even root from making them.
    package = shutil.copytree(
        Path(lp.__file__).parent, tmp_path / "lppg_nb", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [package, *filter(Path.is_dir, list(package.rglob("*")))]:
        (folder / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    code = f"""
        import sys; sys.path.insert(0, {str(tmp_path)!r})
        import lppg_nb as lp
        print(lp.__file__, lp.recover([2.0, 2, None, 2, 2, 2]).signal[2].round(6))
        """
    printed = run_python(code, HOME=blocked, XDG_CACHE_HOME=blocked, NUMBA_CACHE_DIR=blocked)
    assert printed.split() == [str(package / "__init__.py"), "2.0"]


@linux_only
def test_ctrl_c_interrupts_and_the_next_call_works():
    code = """
        import os, signal, threading, threadpoolctl, lppg_nb as lp
        signal.signal(signal.SIGINT, signal.default_int_handler)
        problem = lp.synthetic.make_problem(50000, 3, observed=0.5)
        options = dict(method=lp.LPPG(beta=1e-6), tol=0, workers=2)
        expected = lp.recover(problem.samples, 3, max_iter=2, **options).signal
        before = threadpoolctl.threadpool_info()
        for delay in (0.05, 0.11, 0.23):
            try:
                threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
                lp.recover(problem.samples, 3, max_iter=10**6, **options)
            except KeyboardInterrupt:
                print(lp.nmse(lp.recover(problem.samples, 3, max_iter=2, **options).signal, expected) < 1e-12)
        print(threadpoolctl.threadpool_info() == before)
        """
    assert run_python(code).split() == ["True"] * 4


def test_ctrl_c_while_a_kernel_compiles_is_raised_once_it_is_built(tmp_path):
    # The signal comes just as LLVM hands over the machine code, the worst moment for it.
    code = """
        import signal, sys, lppg_nb as lp
        signal.signal(signal.SIGINT, signal.default_int_handler)

        def interrupt(frame, event, _):
            if event == "call" and frame.f_code.co_name == "_raw_object_cache_notify":
                sys.setprofile(None)
                signal.raise_signal(signal.SIGINT)

        operator = lp.Hankel1D(5)
        sys.setprofile(interrupt)
        try:
            operator.apply([1.0, 2, 3, 4, 5])
        except KeyboardInterrupt:
            print(*operator.apply([1.0, 2, 3, 4, 5])[-1].real)
        print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)
        """
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["3.0", "4.0", "5.0", "True"]


def test_exceptions_in_callbacks_and_plugins_pass_through_and_leave_no_damage():
    class Flaky(Toeplitz):
        calls = 0

        def adjoint(self, matrix):
            self.calls += 1
            return {}["flaky"] if self.calls == 40 else super().adjoint(matrix)

    problem, operator, before = make_problem(59, 2, observed=0.6), Flaky(30), blas_threads()
    with pytest.raises(ZeroDivisionError):
        lp.recover(problem.samples, callback=lambda _: 1 / 0)
    with pytest.raises(KeyError, match="flaky"):
        lp.recover(problem.samples, 2, operator=operator)
    assert blas_threads() == before
    assert lp.nmse(lp.recover(problem.samples, 2, operator=operator).signal, problem.truth) < 1e-8


def test_memory_does_not_grow_over_a_thousand_shapes():
    code = """
        import numpy as np, psutil, lppg_nb as lp
        def run(first, last):
            for call in range(first, last):
                shape = (300 + 3 * call,) if call % 2 else (12 + call % 37, 12 + call % 41)
                method = "auto" if call % 5 < 2 else "fiht"
                lp.recover(np.ones(shape), 1 + call % 3, method=method, tol=0, max_iter=1)
            return psutil.Process().memory_info().rss / 2**20
        print(run(0, 300), run(300, 1300))
        """
    before, after = map(float, run_python(code).split())
    assert after - before < 40


def test_the_global_random_state_is_left_alone():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    for method in ("auto", "fiht", lp.LPPG(inner_tol=1e-6)):
        lp.recover(
            make_problem(200, 2, observed=0.5, noise=0.5).samples, 3, method=method, tol=0, max_iter=2
        ).modes()
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@linux_only
def test_problems_too_large_for_a_memory_cap_are_refused_at_once():
    code = """
        import resource, numpy as np, psutil, lppg_nb as lp
        class Dense(lp.HankelOperator):
            def apply(self, signal): raise AssertionError("tried to form the matrix")
            adjoint = apply
            def weights(self): return np.ones(self.signal_shape)
        lp.recover(np.ones(99))
        cap = psutil.Process().memory_info().vms + 2**29
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        for call in (
            lambda: lp.recover(np.ones(2**18), 200, method="lppg"),
            lambda: lp.recover(np.ones(2**22)),
            lambda: lp.recover(np.broadcast_to(np.int8(1), 2**31)),
            lambda: lp.recover(np.ones(11999), 1, operator=Dense((11999,), (6000, 6000))),
            lambda: lp.recover(np.ones(4000), method="emac"),
        ):
            try:
                call()
            except MemoryError as error:
                print(error)
        print(lp.recover(np.ones(99)).rank)
        """
    *errors, rank = run_python(code).splitlines()
    assert rank == "1"
    for error, remedy in zip(
        errors, ("lower rank", "part of", "part of", "Override matmat", "cadzow"), strict=True
    ):
        assert "GiB" in error
        assert remedy in error
