"""Programs and pickles from the released commits keep working."""

import copy
import dataclasses
import gzip
import json
import pickle
import pickletools

import numpy as np
import pytest
import release
from reference import Dense, run_python
from release import FOLDER, METHODS, SAMPLES, TIME, TRUTH

import lppg_nb as lp

FORMAT_1 = FOLDER / "format_1.pickle.gz"


def test_every_released_name_and_parameter_is_still_there():
    now = release.surface()
    for name, parameters in json.loads((FOLDER / "surface.json").read_text()).items():
        positional = [each for each in parameters if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        assert [each for each in parameters if each not in now[name]] == [], name


@pytest.fixture(
    scope="module",
    params=[*(f"format_{number}{again}" for number in (1, 2, 3, 4) for again in ("", " again")), "today's"],
)
def stored(request):
    if request.param == "today's":
        return pickle.loads(pickle.dumps(release.objects()))
    old = pickle.loads(gzip.decompress((FOLDER / f"{request.param.split()[0]}.pickle.gz").read_bytes()))
    return pickle.loads(pickle.dumps(old)) if request.param.endswith("again") else old


@pytest.mark.parametrize("name", ["format_1", "format_2"])
def test_an_old_result_names_the_call_that_gives_error_bars(name):
    result = pickle.loads(gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes()))["modal"]
    with pytest.raises(ValueError, match=r"recover\(samples"):
        _ = result.filled_std


@pytest.mark.parametrize("again", [False, True])
@pytest.mark.parametrize("number", [3, 4])
def test_labels_error_bars_and_composed_operators(number, again):
    old = pickle.loads(gzip.decompress((FOLDER / f"format_{number}.pickle.gz").read_bytes()))
    old = pickle.loads(pickle.dumps(old)) if again else old
    for name in ("dated", "text"):
        series = old[name].to_pandas()
        assert (series.index == old["dates"]).all()
        assert lp.nmse(series, TRUTH) < 1e-3
        assert lp.nmse(old[name].modes().evaluate(old["dates"]), TRUTH) < 1e-3
    assert lp.nmse(old["uneven"].evaluate(old["dates"]), TRUTH) < 1e-3
    array = old["dated batch"].to_xarray()
    assert lp.nmse(array[0], TRUTH) < 1e-3
    assert array.when.dt.is_month_end.all()
    np.testing.assert_allclose(old["modal"].filled_std, old["error bars"])
    lp.testing.check_operator(old["composed"])


@pytest.mark.parametrize("name", ["modal", "asked", "low-rank"])
def test_results(stored, name):
    result = stored[name]
    assert (result.status, result.rank, result.n_iter > 0) == (lp.Status.CONVERGED, 2, True)
    assert lp.nmse(result.signal, TRUTH) < 1e-3
    assert lp.nmse(result.modes().evaluate(TIME), TRUTH) < 1e-3
    expected = np.linalg.svd(Dense((16,), result.window).lift(TRUTH))[1][:2]
    np.testing.assert_allclose(result.singular_values, expected, rtol=1e-3)


def test_an_old_result_has_its_full_history_and_no_matrix():
    old = pickle.loads(gzip.decompress((FOLDER / "format_4.pickle.gz").read_bytes()))["low-rank"]
    assert (old.matrix, len(old.full_history.residual)) == (None, old.n_iter)


def test_modes_and_batches(stored):
    assert lp.nmse(stored["modes"].evaluate(0.5 * TIME), TRUTH) < 1e-3
    np.testing.assert_allclose(stored["real modes"].evaluate(TIME), TRUTH.real, atol=1e-8)
    assert len(str(stored["modes"]).splitlines()) == 3
    assert lp.nmse(stored["batch"].signal, [TRUTH, 2 * TRUTH]) < 1e-3
    assert (stored["batch"].window, stored["batch"].converged.all()) == ((9,), True)


def test_operators_and_methods(stored):
    for operator in (*stored["operators"], stored["subclass"]):
        lp.testing.check_operator(operator)
    assert [operator.window for operator in stored["operators"]] == [(7,), (2, 3), (1, 2, 2)]
    assert (stored["subclass"].label, stored["methods"]) == ("mine", METHODS)
    again = lp.recover(SAMPLES, 2, operator=stored["operators"][0], method=stored["methods"][0])
    assert lp.nmse(again.signal, stored["low-rank"].signal) < 1e-5


def test_the_small_classes(stored):
    np.testing.assert_array_equal(stored["operand"].cached(np.conj), TRUTH[:3].conj())
    np.testing.assert_array_equal(stored["history"].residual, stored["asked"].history.residual)
    np.testing.assert_allclose(stored["problem"].truth, lp.synthetic.make_problem(3, 1).truth)
    assert stored["status"] is lp.Status.UNRELIABLE
    assert isinstance(stored["warning"], lp.ConvergenceWarning)


def test_an_old_pickle_loads_before_the_library_is_imported():
    code = f"""
        import gzip, pickle, sys
        sys.path.append({str(FOLDER)!r})
        print(pickle.loads(b"clppg_nb._modes.modes\\nModes\\n."))
        print(len(pickle.load(gzip.open({str(FORMAT_1)!r}))))
        """
    assert run_python(code).split() == ["<class", "'lppg_nb.Modes'>", "15"]


def test_new_pickles_name_nothing_private_and_hold_no_caches():
    words = {
        word for _, word, _ in pickletools.genops(pickle.dumps(release.objects())) if isinstance(word, str)
    }
    assert {word for word in words if word.startswith("lppg_nb")} == {"lppg_nb", "lppg_nb.synthetic"}
    result = lp.recover(SAMPLES)
    before = len(pickle.dumps(result))
    result.modes(), result.singular_values
    assert len(pickle.dumps(result)) == before


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        copy.copy(lp.LPPG()).__setstate__((99, dataclasses.asdict(lp.LPPG())))
