import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from reference import Toeplitz, run_python

import lppg_nb as lp


def test_a_registered_factory_gets_the_shape_and_window():
    calls = []

    def factory(shape, window):
        calls.append((shape, window))
        return Toeplitz(9)

    lp.register_operator("spy", factory)
    assert lp.recover(np.ones(17), 1, operator="spy", window=4).window is None
    assert calls == [((17,), 4)]


def test_names_are_checked():
    with pytest.raises(ValueError, match="hankel1d"):
        lp.recover(np.ones(17), operator="hankle")
    with pytest.raises(ValueError, match="built-in"):
        lp.register_operator("hankel1d", Toeplitz)
    with pytest.raises(TypeError, match="factory"):
        lp.register_operator("number", 3)


def test_entry_points_of_an_installed_distribution(tmp_path):
    source = shutil.copytree(Path(__file__).parent / "plugin_distribution", tmp_path / "source")
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--target",
        tmp_path / "site",
        source,
    ]
    subprocess.run(install, check=True, capture_output=True)
    printed = run_python(
        """
        import lppg_nb as lp
        print(lp.recover([1.0] * 30, 1, operator="short_window").window)
        try:
            lp.recover([1.0] * 30, 1, operator="broken")
        except ValueError as error:
            print(error)
        """,
        PYTHONPATH=str(tmp_path / "site"),
    )
    assert printed.startswith("(7,)\noperator 'broken' failed to load")
