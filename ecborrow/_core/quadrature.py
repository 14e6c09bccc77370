"""Integrals over a standard normal, by the trapezoid rule."""

import numpy as np

from ecborrow._core.arrays import Floats

REACH = 6.5  # beyond it, the mass is under 1e-10


def normal_nodes(
    low: float | Floats, high: float | Floats, n_nodes: int
) -> tuple[Floats, Floats]:
    """Evenly spaced nodes and their masses, so that E f(Z) is `f(nodes) @ masses`."""
    nodes = np.linspace(low, high, n_nodes, axis=-1)
    density = np.exp(-(nodes**2) / 2)
    return nodes, density / density.sum(axis=-1, keepdims=True)
