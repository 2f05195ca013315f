"""Compiling the kernels, caching them, and doing without."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from reference import run_python

import lppg_nb as lp
from lppg_nb._runtime import blas

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals or file limits")


@linux_only
def test_a_failed_write_to_the_cache_of_kernels(tmp_path):
    code = """
        import resource, signal, lppg_nb as lp
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        print(lp.recover([1.0, -1, None, -1, 1, -1], 1, method="lppg").signal[2].round(3))
        """
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["1.0"]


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
        print(lp.__file__, lp.recover([2.0, 2, None, 2, 2, 2], 1, method="cadzow").signal[2].round(4))
        """
    printed = run_python(code, HOME=blocked, XDG_CACHE_HOME=blocked, NUMBA_CACHE_DIR=blocked)
    assert printed.split() == [str(package / "__init__.py"), "2.0"]


def test_a_kernel_is_compiled_again_when_anything_in_it_has_changed(tmp_path):
    header = "from lppg_nb._runtime.jit import kernel, leaf\n"
    files = {
        "constant.py": "FACTOR = 2",
        "inner.py": header + "from .constant import FACTOR\n@leaf\ndef scaled(x): return FACTOR * x",
        "middle.py": header + "from . import inner\n@leaf\ndef shifted(x): return inner.scaled(x) + 1",
        "outer.py": header + "from .middle import shifted\n@kernel\ndef run(x): return shifted(x)",
    }
    (folder := tmp_path / "probe").mkdir()
    code = f"""
        import sys, lppg_nb
        sys.dont_write_bytecode = True
        sys.stderr, sys.stdout.isatty = sys.stdout, lambda: True
        lppg_nb.__path__.append({str(tmp_path)!r})
        from lppg_nb.probe.outer import run
        print(run(10), run(10.0))
        """

    def run(**changes):
        for name, text in files.items():
            for old, new in changes.values():
                text = text.replace(old, new)
            (folder / name).write_text(text)
        printed = run_python(code)
        return printed.count("compiling"), printed.split()[-2]

    assert run() == (1, "21")
    assert run() == (0, "21")
    assert run(subroutine=("* x", "* x * x")) == (1, "201")
    assert run(subroutine=("* x", "* x * x"), constant=("= 2", "= 3")) == (1, "301")
    for index in folder.rglob("*.nbi"):
        index.write_bytes(index.read_bytes()[:40])
    assert run() == (1, "21")


@linux_only
@pytest.mark.parametrize("moment", ["_raw_object_cache_notify", "run_pass"])
def test_ctrl_c_does_not_wait_for_a_compilation_and_the_next_call_works(tmp_path, moment):
    # The first moment is the worst: LLVM is handing over the machine code. The compiler stands still there
    # until the caller has been interrupted.
    code = f"""
        import os, signal, threading, lppg_nb as lp
        signal.signal(signal.SIGINT, signal.default_int_handler)
        interrupted = threading.Event()

        def interrupt(frame, event, _):
            if event == "call" and frame.f_code.co_name == {moment!r} and not interrupted.is_set():
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
                print(interrupted.wait(60))

        operator = lp.Hankel1D(5)
        threading.setprofile(interrupt)
        try:
            operator.apply([1.0, 2, 3, 4, 5])
        except KeyboardInterrupt:
            interrupted.set()
            print(*operator.apply([1.0, 2, 3, 4, 5])[-1].real)
        """
    assert run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["True", "3.0", "4.0", "5.0"]


def test_without_compiling_the_answers_are_the_same(tmp_path, rng):
    time = np.arange(200)
    tones = np.cos(np.outer(time, [0.3, 2.0])) @ [1, 2] + 0.05 * rng.standard_normal(200)
    samples = np.where(rng.random(200) < 0.7, tones + 0.05 * rng.standard_normal(200).cumsum(), np.nan)
    np.save(path := tmp_path / "signal.npy", samples)
    calls = [{}, {"rank": 4, "method": "lppg", "tol": 0, "max_iter": 10}]
    code = f"""
        import warnings, numpy as np, lppg_nb as lp
        warnings.simplefilter("error")
        samples = np.load({str(path)!r})
        np.save({str(path)!r}, [lp.recover(samples, **options).signal for options in {calls}])
        """
    run_python(code, NUMBA_DISABLE_JIT="1")
    compiled = [lp.recover(samples, **options).signal for options in calls]
    np.testing.assert_allclose(np.load(path), compiled, atol=1e-4)


@pytest.mark.parametrize("size", [3, 40])
def test_python_may_call_a_subroutine(size, rng):
    rows = rng.standard_normal((size, 2 * size))
    gram = np.zeros((size, size))
    blas.add_gram(1.0, rows, gram)
    assert blas.factorise(gram)
    np.testing.assert_allclose(np.tril(gram), np.linalg.cholesky(rows @ rows.T))
