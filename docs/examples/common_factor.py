"""A structure that is no sum of exponentials: the common factor of two noisy polynomials."""

import numpy as np
from matplotlib import pyplot

import lppg_nb as lp

DEGREE = 8


class Sylvester(lp.HankelOperator):
    """Shifted copies of two polynomials. It loses one rank for each root that they share."""

    def __init__(self, degree):
        """Take the two rows of coefficients, each of this degree."""
        super().__init__(signal_shape=(2, degree + 1), matrix_shape=(2 * degree, 2 * degree))
        which, shift, power = np.indices((2, degree, degree + 1))
        self.entries, self.places = (which, power), (which * degree + shift, shift + power)

    def apply(self, signal):
        matrix = np.zeros(self.matrix_shape, signal.dtype)
        matrix[self.places] = signal[self.entries]
        return matrix

    def adjoint(self, matrix):
        return matrix[self.places].sum(axis=1)

    def weights(self):
        return np.full(self.signal_shape, self.matrix_shape[0] / 2)


rng = np.random.default_rng(0)
shared = np.exp(1j * np.array([0.5, 2.4, 4.4]))
truth = np.array([np.convolve(np.poly(shared), rng.standard_normal(DEGREE - 2)) for _ in range(2)])
noisy = truth + 0.01 * rng.standard_normal(truth.shape)

lp.testing.check_operator(Sylvester(DEGREE))
result = lp.recover(noisy, operator=Sylvester(DEGREE))
first, second = map(np.roots, result.signal)
common = first[np.argsort(np.abs(first[:, None] - second).min(axis=1))[: 2 * DEGREE - result.rank]]
print(f"The matrix has rank {result.rank}, so {len(common)} roots are common.")
print(f"Largest miss of a common root: {np.abs(shared[:, None] - common).min(axis=1).max():.4f}")

figure, (values, roots) = pyplot.subplots(1, 2, figsize=(8, 3), layout="constrained")
for label, signal in (("noisy", noisy), ("recovered", result.signal)):
    values.semilogy(np.linalg.svd(Sylvester(DEGREE).apply(signal), compute_uv=False), ".-", label=label)
values.set(title="Singular values", xlabel="index")
values.legend()
for label, found, marker in (("first", first, "+"), ("second", second, "x"), ("common", common, "o")):
    roots.plot(found.real, found.imag, marker, fillstyle="none", markersize=9, label=label)
roots.set(title="Roots", xlim=(-2, 2), ylim=(-1.5, 1.5), aspect="equal")
roots.legend()
figure.savefig("common_factor.png", dpi=100)
