"""Operators that are made of others, against their dense formulas."""

import pickle

import numpy as np
import pytest
from reference import Dense, Toeplitz, draw, thin

import lppg_nb as lp
from lppg_nb.synthetic import make_problem
from lppg_nb.testing import check_operator

ROWS = 4


def nested(rng, shape, depth):
    """Return a random operator on signals of this shape, and its formula."""
    if depth == 0:
        inner = (7,) if rng.random() < 0.3 else (int(rng.integers(5, 12)),) if rng.random() < 0.5 else (4, 5)
        window = (ROWS,) if len(inner) == 1 else (2, 2)
        base, lift = lp.MultilevelHankel(inner, window), Dense(inner, window).lift
        if inner == (7,) and rng.random() < 0.7:
            base, lift = Toeplitz(ROWS), Toeplitz(ROWS).apply
    elif rng.random() < 0.5:
        parts, lifts = zip(*(nested(rng, shape, depth - 1) for _ in range(rng.integers(1, 4))), strict=True)
        return lp.StackedHankel(*parts), lambda x: np.hstack([lift(x) for lift in lifts])
    else:
        base, lift = nested(rng, (6, 2), depth - 1)
    index, count = rng.integers(-1, np.prod(shape), base.signal_shape), base.matrix_shape[1]
    scale = [2.0, rng.standard_normal(base.signal_shape), draw(rng, base.signal_shape[-1])][rng.integers(3)]
    columns = [None, rng.permutation(count)[: count // 2 + 1], np.arange(count) % 3 != 1][rng.integers(3)]
    conjugate = bool(rng.integers(2))

    def formula(x):
        matrix = lift(scale * np.append(x.conj() if conjugate else x, 0)[index])
        return matrix if columns is None else matrix[:, columns]

    return lp.MappedHankel(
        base, shape=shape, index=index, scale=scale, conjugate=conjugate, columns=columns
    ), formula


@pytest.mark.parametrize("seed", range(40))
def test_random_nestings_match_their_formulas(seed, request):
    if seed % 2:
        request.getfixturevalue("fft_only")
    rng = np.random.default_rng(seed)
    shape = [(9,), (3, 4)][seed // 2 % 2]
    operator, formula = nested(rng, shape, seed % 3 + seed % 2)
    operator = pickle.loads(pickle.dumps(operator))
    check_operator(operator)
    for signal in (draw(rng, *shape), rng.standard_normal(shape)):
        np.testing.assert_allclose(operator.apply(signal), formula(signal), atol=1e-12)


@pytest.mark.parametrize(
    "method",
    ["auto", "lppg", "mpg", "pg", "reweighted", "fiht", "pgd", "cadzow", "emac", lp.LPPG(anderson=5)],
)
@pytest.mark.parametrize("kind", ["zero weight", "forward-backward", "real"])
@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
def test_every_method_takes_them(kind, method, rng):
    k, hankel = np.arange(-30, 31), lp.Hankel1D(61)
    truth, operator = np.sinc(0.3 * k) + (kind != "real") * 0j, lp.MappedHankel(hankel, scale=k)
    if kind == "forward-backward":
        truth = np.exp(0.5j * k) + 2j * np.exp(-1.3j * k)
        operator = lp.StackedHankel(
            hankel, lp.MappedHankel(hankel, index=np.arange(61)[::-1], conjugate=True)
        )
    seen = (rng.random(61) < 0.8) | (abs(k) < 3)
    result = lp.recover(truth, 2, mask=seen, operator=operator, method=method, robust=method == "auto")
    # Standard PG is too slow to finish, and need only gain on zeros in the gaps.
    assert lp.nmse(result.signal, truth) < (lp.nmse(truth * seen, truth) if method == "pg" else 1e-3)


def test_a_gap_that_the_matrix_does_not_hold_is_refused():
    with pytest.raises(ValueError, match=r"gap at \(4,\).*weight"):
        lp.recover(
            np.ones(9),
            mask=np.arange(9) != 4,
            operator=lp.MappedHankel(lp.Hankel1D(9), scale=np.arange(-4, 5)),
        )


def test_time_axes_follow_from_the_parts():
    hankel, channels, t = lp.Hankel1D(9), lp.BlockHankel2D((9, 3), (5, 1)), np.arange(9)
    backward = lp.MappedHankel(hankel, index=t[::-1])
    transposed = lp.MappedHankel(
        channels, shape=(3, 9), index=np.arange(27).reshape(3, 9).T, scale=[1, 2, 3j]
    )
    expected = [
        (backward, (0,)),
        (transposed, (1,)),
        (lp.MappedHankel(hankel, conjugate=True, columns=t[4::-1]), (0,)),
        (lp.StackedHankel(hankel, lp.MappedHankel(hankel, scale=2j)), (0,)),
        (lp.StackedHankel(hankel, backward), ()),
        (lp.MappedHankel(hankel, scale=t + 1), ()),
        (lp.MappedHankel(hankel, index=np.roll(t, 1)), ()),
        (lp.MappedHankel(hankel, columns=[0, 2, 4]), ()),
    ]
    for operator, axes in expected:
        check_operator(operator)
        assert operator.time_axes() == axes


class BothWays(lp.StackedHankel):
    """The lifts of a signal and of its reverse, in which one exponential has rank 2."""

    def __init__(self, length, axes):
        forward = lp.Hankel1D(length)
        super().__init__(forward, lp.MappedHankel(forward, index=np.arange(length)[::-1]))
        self.axes = axes

    def time_axes(self):
        return self.axes


@pytest.mark.parametrize("method", ["auto", "lppg"])
@pytest.mark.parametrize("wrap", [lambda plugin: plugin, lp.MappedHankel], ids=["alone", "as a part"])
def test_a_false_time_axis_fails_the_check_and_is_ignored_with_a_warning(method, wrap):
    truth = np.cos(0.5 * np.arange(40))
    samples = np.where(np.arange(40) % 7 == 3, np.nan, truth)
    false = wrap(BothWays(40, (0,)))
    with pytest.raises(AssertionError, match="time_axes"):
        check_operator(false)
    with pytest.warns(UserWarning, match="time_axes"):
        result = lp.recover(samples, 2, operator=false, method=method)
    with pytest.warns(UserWarning, match="time_axes"):
        batch = lp.recover_batch([samples], 2, axes=1, operator=false, method=method)
    honest = lp.recover(samples, 2, operator=wrap(BothWays(40, ())), method=method)
    np.testing.assert_allclose(result.signal, honest.signal, atol=1e-10)
    np.testing.assert_allclose([result.signal, batch.signal[0]], [truth, truth], atol=1e-3)
    assert false.time_axes() == (0,)
    with pytest.raises(TypeError, match="no time axes"):
        result.modes()


@pytest.mark.parametrize("length", [301, 20001])
def test_low_rank_steps_use_the_users_operator_or_none(length, rng, monkeypatch):
    class Counted(lp.Hankel1D):
        pass

    users, truncate = [], lp._solver.method.truncate
    monkeypatch.setattr(
        "lppg_nb._solver.method.truncate",
        lambda matrix, *rest: users.append(matrix.operator) or truncate(matrix, *rest),
    )
    time = np.arange(length) / length
    samples = thin(rng, np.exp(1j * 200 * time * (1 + time) - 30 * time * (length > 999)), 0.5)
    lp.recover(samples, operator=(operator := Counted(length)))
    assert all(each is operator for each in users)
    assert users or length > 999


def test_a_plugin_that_takes_real_operands_gets_them():
    kinds = set()

    class Real(Toeplitz):
        takes_real = True

        def adjoint(self, matrix):
            kinds.add(matrix.dtype)
            return super().adjoint(matrix).real if np.isrealobj(matrix) else super().adjoint(matrix)

    problem, operator = make_problem(99, 1, observed=0.6), Real(50)
    lp.recover(problem.samples.real, 2, operator=operator)  # The first call probes it with both kinds.
    kinds.clear()
    assert lp.nmse(lp.recover(problem.samples.real, 2, operator=operator).signal, problem.truth.real) < 1e-6
    assert kinds == {np.dtype(float)}
    with pytest.raises(AssertionError, match="takes_real"):
        check_operator(type("Claims", (Toeplitz,), {"takes_real": True})(4))


@pytest.mark.parametrize(
    "options",
    [
        {"index": [0, 1, 2, 3, 5]},
        {"index": [0, 1, 2, 3, -2]},
        {"index": [0, 1]},
        {"index": np.arange(5.0)},
        {"shape": 4},
        {"scale": [1, np.nan, 1, 1, 1]},
        {"scale": [1, 2]},
        {"scale": 0},
        {"scale": "a"},
        {"columns": [0, 0]},
        {"columns": [3]},
        {"columns": [True, False]},
        {"columns": [False] * 3},
        {"conjugate": "yes"},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        lp.MappedHankel(lp.Hankel1D(5), **options)


@pytest.mark.parametrize(
    "parts", [(), ("a",), (lp.Hankel1D(5), lp.Hankel1D(5, 2)), (lp.Hankel1D(5, 2), lp.Hankel1D(6, 2))]
)
def test_parts_that_do_not_fit_are_named(parts):
    with pytest.raises((ValueError, TypeError), match="parts"):
        lp.StackedHankel(*parts)


def test_columns_cannot_be_dropped_if_that_breaks_the_contract():
    class Turned(lp.HankelOperator):
        turn = np.array([[0.6, 0.8], [-0.8, 0.6]])

        def apply(self, signal):
            return signal[None] @ self.turn

        def adjoint(self, matrix):
            return self.turn @ matrix[0]

        def weights(self):
            return np.ones(2)

    with pytest.raises(ValueError, match="columns"):
        lp.MappedHankel(Turned((2,), (1, 2)), columns=[0])
