import numpy as np
import pytest

from inversion import Air, split_co2


def test_fossil_co2_of_the_worked_case():
    split = split_co2(Air(420, -2), Air(412, 10), beta=0.2)
    assert split.fossil == pytest.approx([5.1901], abs=5e-5)
    assert split.biosphere == pytest.approx([8 - 5.1901], abs=5e-5)


def test_errors_are_those_of_measuring_many_times():
    values, sigmas = [450, -60, 412, 10, 0.2], [0.3, 2, 0.5, 1.5, 0.4]
    co2, delta, clean_co2, clean_delta, beta = (
        np.random.default_rng(0).normal(values, sigmas, (200_000, 5)).T
    )
    fossil = co2 * (clean_delta - delta) / (clean_delta + 1000) + beta
    split = split_co2(Air(450, -60, 0.3, 2), Air(412, 10, 0.5, 1.5), 0.2, 0.4)
    expected = np.cov(fossil, co2 - clean_co2 - fossil)
    np.testing.assert_allclose(split.covariance[0], expected, rtol=0.01)
