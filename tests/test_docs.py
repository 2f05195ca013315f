"""The manual's code runs, and gives what the manual says."""

import doctest
import importlib
import inspect
import os
import pkgutil
import re
import runpy
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import lppg_nb as lp

ROOT = Path(__file__).parent.parent
MODULES = ("synthetic", "testing")
PUBLIC = [
    *(name for name in lp.__all__ if name not in MODULES),
    *(f"{module}.{name}" for module in MODULES for name in getattr(lp, module).__all__),
]


def run(folder, script, *arguments):
    command = [sys.executable, ROOT / "docs" / script, *arguments]
    environment = os.environ | {"MPLBACKEND": "agg"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    ("command", "label", "most", "picture"),
    [
        ("quickstart.py", "Error against", 0.04, None),
        ("mrs.py", "Error on the withheld", 0.1, "mrs.png"),
        ("co2_forecast.py", "Forecast error", 0.8, "co2_forecast.png"),
        ("outage.py", "Error in the gaps", 0.7, "outage.png"),
        ("harmonic_retrieval.py", "Largest miss", 1e-3, "harmonic_retrieval.png"),
        ("star.py", "Largest miss", 2e-3, "star.png"),
        ("k_space.py", "Error of the weighted", 1e-6, "k_space.png"),
        ("nmr_2d.py", "Error of the spectrum", 0.1, "nmr_2d.png"),
        ("coils.py", "Error of the image", 0.04, "coils.png"),
        ("pilots.py", "Error of the channel", 0.03, "pilots.png"),
        ("lifetimes.py", "Median relative error", 0.04, "lifetimes.png"),
        ("convergence.py", "Error of LPPG", 0.03, "convergence.png"),
        ("common_factor.py", "Largest miss", 0.02, "common_factor.png"),
        ("own_method.py", "Error of momentum", 1e-7, "own_method.png"),
        ("demodulator.py", "Error of the signal", 0.05, "demodulator.png"),
        ("t1_map.py", "Median relative error from magnitudes", 0.03, "t1_map.png"),
        ("multiplets.py", "Miss of that ratio", 0.1, "multiplets.png"),
        ("radar.py", "Miss in frequency", 0.02, "radar.png"),
    ],
)
def test_examples(command, label, most, picture, tmp_path):
    done = run(tmp_path, *f"examples/{command}".split())
    assert done.returncode == 0, done.stderr
    assert float(re.search(rf"{label}.*?: ([\d.e-]+)", done.stdout)[1]) < most
    assert [path.name for path in tmp_path.glob("*.png")] == ([picture] if picture else [])


def test_the_quickstart_recovers_a_named_file(tmp_path):
    problem = lp.synthetic.make_problem((12, 14), 2, observed=0.5)
    np.save(tmp_path / "in.npy", problem.samples)
    assert "frequency_1" in run(tmp_path, "examples/quickstart.py", "in.npy", "--save", "out.npy").stdout
    assert lp.nmse(np.load(tmp_path / "out.npy"), problem.truth) < 1e-8
    missing = run(tmp_path, "examples/quickstart.py", "absent.npy")
    assert (missing.returncode, "Traceback" in missing.stderr, "absent.npy" in missing.stderr) == (
        2,
        False,
        True,
    )


def test_the_experiments_in_quick_mode(tmp_path):
    done = run(tmp_path, "reproduce.py", "--quick", "--output", ".")
    assert done.returncode == 0, done.stderr
    assert {path.stem for path in tmp_path.glob("*.png")} == {"transition", "steps", "seconds", "size"}
    ours, paper = re.search(
        r"undamped \| LPPG \| ([\d.]+) \(([\d.]+)\)", (tmp_path / "noise.txt").read_text()
    ).groups()
    assert float(ours) == pytest.approx(float(paper), abs=0.02)


# What the comments on a page say of its variables, and what its recipes are for.
CLAIMS = {
    "README.md": ["np.allclose(t1, 0.8, rtol=0.05)", "lp.nmse(result.signal, truth) < 1e-3"],
    "docs/guide.md": [
        "0.8 < np.nanstd((t1 - true_t1[..., 0]) / t1_std) < 1.6",
        "lp.nmse(np.linalg.norm(np.fft.ifft2(filled, axes=(0, 1)), axis=2), image) < 0.02",
        "abs(lifetimes.mean() - 0.4) < 0.01",
        "abs(ratio - 1 / 3) < 3 * ratio_std < 0.1",
        "abs(next_week.mean() - 2) < 0.05 and abs(np.ptp(next_week) - 2.4) < 0.4",
    ],
}


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.filterwarnings(r"ignore:\d of 1024 records cannot be trusted")  # The guide says to expect it.
@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/guide.md", "docs/nmr.md", "docs/times.md", "docs/operators.md", "docs/solver.md"],
)
def test_the_code_on_a_page_runs_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        exec(block, names)
    assert np.all(names["result"].converged)
    for claim in CLAIMS.get(page, ()):
        assert eval(claim, names), claim


def test_the_examples_in_docstrings():
    names = [module.name for module in pkgutil.walk_packages(lp.__path__, "lppg_nb.")]
    # Public classes go by the name of the package, so their examples are found there.
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in ["lppg_nb", *names]]
    assert sum(outcome.attempted for outcome in outcomes) > 10
    assert sum(outcome.failed for outcome in outcomes) == 0


def parameters(value):
    return set(inspect.signature(value).parameters) - {"self"}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_reference_describes_every_parameter_and_attribute(name):
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    section = re.search(rf"^### `{name}`\n(.*?)^(?:#|<!--)", page, re.MULTILINE | re.DOTALL)[1]
    # A bullet starts with names or with a call, and a method's parameters are the bullets beneath it.
    listed = {}
    for names, beneath in re.findall(r"^- `([^`(]+).*((?:\n  .*)*)", section, re.MULTILINE):
        inner = re.findall(r"\w+", " ".join(re.findall(r"\n  - `(.+?)`", beneath)))
        listed |= dict.fromkeys(re.findall(r"\w+", names), inner)

    value = attrgetter(name)(lp)
    if inspect.isfunction(value):
        expected = parameters(value)
    elif bases := {lp.HankelOperator, lp.Method} & set(value.__mro__[1:]):
        expected = parameters(value) | (set(vars(value)) - set(dir(*bases)))
    else:
        expected = {*vars(value), *getattr(value, "__dataclass_fields__", ())}
        expected |= parameters(value) if "__init__" in vars(value) else set()
        for method, function in vars(value).items():
            if inspect.isfunction(function) and not method.startswith("_"):
                assert parameters(function) <= set(listed[method]), method
    assert {each for each in expected if not each.startswith("_")} <= set(listed)


def test_the_readme_shows_the_table_that_it_prints(capsys):
    page = (ROOT / "README.md").read_text(encoding="utf-8")
    code, shown = re.search(r"```python\n(.*?)```.*?```text\n(.*?)```", page, re.DOTALL).groups()
    exec(code, {})
    (header, *rows), (shown_header, *shown_rows) = (
        [line.split() for line in table.splitlines()] for table in (capsys.readouterr().out, shown)
    )
    assert header == shown_header
    rows, shown_rows = np.array(rows, float), np.array(shown_rows, float)
    # Standard errors are printed to two digits, and phases to three decimals.
    errors = np.array(header) == "+-"
    assert rows[:, errors] == pytest.approx(shown_rows[:, errors], rel=0.1)
    assert rows[:, ~errors] == pytest.approx(shown_rows[:, ~errors], rel=2e-3, abs=2e-3)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_a_page_is_whole_as_plain_markdown_and_in_step_with_its_sources(page):
    text = page.read_text(encoding="utf-8")
    assert "```{" not in text
    assert runpy.run_path(ROOT / "docs" / "sync.py")["synced"](page) == text, "Run python docs/sync.py."
    for path, anchor in re.findall(r"\]\(([\w./]*)(?:#([\w-]+))?\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in titles]


def test_the_gallery_has_every_example():
    page = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert [path.name for path in (ROOT / "docs" / "examples").glob("*.py") if path.name not in page] == []


def test_the_comparison_runs_on_a_folder(tmp_path, rng):
    record = np.cos(0.3 * np.arange(3000)) + 0.01 * rng.standard_normal(3000)
    np.savez(tmp_path / "audio_bell.npz", signal=record)
    done = run(tmp_path, "../asv_bench/compare.py", ".", "--only", "missing")
    assert float(re.search(r"audio_bell: error ([\d.]+)", done.stdout)[1]) < 1
    assert "| Most samples missing | Soft thresholding | 2 |" in done.stdout
