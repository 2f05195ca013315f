"""Running inside other people's programs."""

import copy
import multiprocessing
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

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


@linux_only
def test_a_signal_during_a_batch_raises_what_its_handler_does_and_handlers_stay():
    code = """
        import faulthandler, os, signal, tempfile, threading, numpy as np, lppg_nb as lp
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGUSR1, lambda *_: 1 / 0)
        log = tempfile.TemporaryFile()
        # A handler set from C. It would crash on the frames of a thread that is ending, so it leaves those.
        faulthandler.register(signal.SIGINT, log, all_threads=False, chain=True)
        rng = np.random.default_rng(0)
        batch = np.exp(2j * np.pi * rng.random((4000, 1)) * np.arange(64)) + rng.normal(0, 0.2, (4000, 64))
        lp.recover_batch(batch[:50], axes=1, workers=1)
        for number in [signal.SIGINT, signal.SIGUSR1] * 8:
            try:
                threading.Timer(rng.uniform(0.02, 0.2), os.kill, (os.getpid(), number)).start()
                while True:
                    lp.recover_batch(batch, axes=1, workers=1)
            except BaseException as error:
                print(type(error).__name__)
        print(log.tell() > 0)
        """
    assert run_python(code).split() == ["KeyboardInterrupt", "ZeroDivisionError"] * 8 + ["True"]


@linux_only
def test_a_fork_while_another_thread_works_out_a_property():
    code = """
        import os, signal, sys, threading, numpy as np, lppg_nb as lp
        inside, forked = threading.Event(), threading.Event()
        class Slow(lp.Hankel1D):
            def weights(self):
                if sys._getframe(1).f_code.co_name == "weights":
                    inside.set(), forked.wait()
                return super().weights()
        tone = np.cos(0.3 * np.arange(40))
        lp.recover(tone, 2, method="fiht")
        options = dict(method="fiht", operator=Slow(40))
        threading.Thread(target=lp.recover, args=(tone, 2), kwargs=options).start()
        inside.wait()
        if os.fork() == 0:
            signal.alarm(60)
            os._exit(lp.recover(tone, 2, method="fiht").rank)
        forked.set()
        print(os.waitstatus_to_exitcode(os.wait()[1]))
        """
    assert run_python(code).split() == ["2"]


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
