"""Comparing numbers with figures that were written down to some number of digits."""

from decimal import Decimal

import numpy as np


def assert_digits(values, figures, slack=0.0):
    """Each value must round to its figure in a string such as ``"0.25 1.3e-5"``, but for `slack`.

    A figure with fewer than three digits, such as 0 or 0.5, is taken to be exact.
    """
    for value, figure in zip(np.ravel(values), figures.split(), strict=True):
        written = Decimal(figure).as_tuple()
        exact = len(figure.strip("-").replace(".", "")) < 3
        allowed = 1e-6 if exact else 0.505 * 10.0**written.exponent
        assert abs(value - float(figure)) <= allowed + slack, f"{value!r} is not {figure}"
