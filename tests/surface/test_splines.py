import numpy as np
from scipy.interpolate import BSpline

from gpricing.surface.laws.splines import Splines


def test_each_degree_agrees_with_scipy():
    rng = np.random.default_rng(0)
    edges = rng.random(12).cumsum()
    points, row = np.append(edges, rng.uniform(-1, edges[-1] + 1, 60)), rng.integers(0, 2, 72)
    splines = Splines.at(points, np.pad(edges, 5, mode="edge"), 5)
    for derivative, degree in enumerate((5, 4, 3)):
        table = rng.normal(size=(2, len(edges) + degree - 1))
        known = BSpline(np.pad(edges, degree, mode="edge"), table.T, degree)
        expected = known(points.clip(edges[0], edges[-1]))[np.arange(72), row]
        np.testing.assert_allclose(splines.values(table, row, derivative), expected, atol=1e-12)
