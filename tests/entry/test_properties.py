import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from reference import draw

import lppg_nb as lp
from lppg_nb.synthetic import make_problem

seeds = st.integers(0, 2**32)


@st.composite
def shapes_and_windows(pick):
    shape = pick(arrays.array_shapes(min_dims=1, max_dims=4, max_side=9))
    return shape, tuple(pick(st.integers(1, length)) for length in shape)


@pytest.mark.usefixtures("fft_only")
@given(shapes_and_windows(), seeds)
def test_the_adjoint_identity(case, seed):
    operator, rng = lp.MultilevelHankel(*case), np.random.default_rng(seed)
    signal, left, right = draw(rng, *case[0]), *(draw(rng, 2, side) for side in operator.matrix_shape)
    expected = np.vdot(left.T @ right, operator.apply(signal))
    assert np.vdot(operator.adjoint(left.T @ right), signal) == pytest.approx(expected)
    assert np.vdot(operator.adjoint_outer(lp.Operand(left), lp.Operand(right)), signal) == pytest.approx(
        expected
    )


@given(
    st.sampled_from([(60,), (97,), (11, 12), (6, 5, 7)]),
    st.integers(1, 3),
    seeds,
    st.floats(-100, 100),
    st.floats(-3, 3),
)
def test_an_exact_recovery_follows_scaling_conjugation_and_modulation(shape, rank, seed, decades, turn):
    samples = make_problem(shape, rank, observed=0.6, rng=seed).samples
    signal, wave = lp.recover(samples).signal, np.exp(1j * turn * np.indices(shape).sum(axis=0))
    for change in (lambda x: x * 10**decades * np.exp(1j * turn), np.conj, lambda x: x * wave):
        assert lp.nmse(lp.recover(change(samples)).signal, change(signal)) < 1e-7


@settings(max_examples=300)
@given(st.data())
def test_any_input_gives_a_finite_result_or_a_clear_error(data):
    shape = data.draw(arrays.array_shapes(max_dims=3, max_side=7) | st.tuples(st.integers(1, 40)))
    dtype = data.draw(st.sampled_from(["f8", ">f4", "c16", "c8", "i2", "u1", "f2", "?"]))
    samples = data.draw(arrays.arrays(dtype, shape))
    options = {
        "rank": data.draw(st.none() | st.integers(1, 4)),
        "mask": data.draw(st.none() | arrays.arrays(bool, shape, fill=st.just(True))),
        "window": data.draw(st.none() | st.tuples(*(st.integers(1, length) for length in shape))),
        "method": data.draw(
            st.sampled_from(
                ["auto"] * 5 + ["lppg", "mpg", "pg", "reweighted", "fiht", "pgd", "cadzow", "emac"]
            )
        ),
        "robust": data.draw(st.booleans()),
    }
    before = samples.copy()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            result = lp.recover(samples, max_iter=20, **options)
        except ValueError as error:
            assert str(error).startswith(("samples ", "rank "))
            return
    assert result.signal.shape == shape
    seen = ~np.isnan(samples) & (True if options["mask"] is None else options["mask"])
    time_axes = lp.MultilevelHankel(shape, options["window"]).time_axes()
    empty_channels = ~seen.any(axis=time_axes or None, keepdims=True)
    assert (np.isfinite(result.signal) != empty_channels).all()
    assert empty_channels.any() == any("no samples" in str(warning.message) for warning in caught)
    assert samples.tobytes() == before.tobytes()
