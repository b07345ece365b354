"""Marks that choose a test's forwarding mode. Without one it gets the product's default, standing routes."""

from itertools import cycle

import pytest

MODES = ("auto", "reactive")

in_both_modes = pytest.mark.usefixtures("forwarding")

# The others narrow ``in_both_modes``, which the test or its module must have too.

only_standing = pytest.mark.parametrize("forwarding", ["auto"], indirect=True)
only_reactive = pytest.mark.parametrize("forwarding", ["reactive"], indirect=True)


def spread_over_modes(name, values):
    """Parametrize a test whose cases, such as its seeds, take turns at the modes."""
    return pytest.mark.parametrize(
        (name, "forwarding"), [*zip(values, cycle(MODES))], indirect=["forwarding"]
    )
