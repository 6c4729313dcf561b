"""Linear finite elements on a mesh, and the Matérn operator that they give."""

import math

import numpy as np
import scipy.sparse as sp

from lma_engine.arrays import Floats
from lma_engine.space.mesh import Mesh
from lma_engine.space.operator import Operator, Polynomial, Spectrum, at_each_node, elliptic_polynomial, product


def lumped_mass(mesh: Mesh) -> Floats:
    """Return h_i = ∫ φ_i."""
    thirds = np.repeat(np.abs(mesh.signed_areas) / 3, 3)
    return np.bincount(mesh.triangles.ravel(), thirds, len(mesh.vertices)).astype(float)


def weighted_gradient(mesh: Mesh) -> sp.csr_array:
    """Return the matrix whose two rows per triangle give √area · ∇w on it."""
    corners = mesh.vertices[mesh.triangles]
    opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    # ∇φ_i is the side opposite node i, turned by a right angle, over twice the area.
    gradients = np.stack([-opposite[..., 1], opposite[..., 0]], axis=1) / (2 * mesh.signed_areas[:, None, None])
    values = gradients * np.sqrt(np.abs(mesh.signed_areas))[:, None, None]
    rows = np.repeat(np.arange(2 * len(corners)), 3)
    columns = np.repeat(mesh.triangles, 2, axis=0).ravel()
    return sp.csr_array((values.ravel(), (rows, columns)), shape=(2 * len(corners), len(mesh.vertices)))


def stiffness(mesh: Mesh) -> sp.csr_array:
    """Return G_ij = ∫ ∇φ_i · ∇φ_j."""
    gradient = weighted_gradient(mesh)
    return sp.csr_array(gradient.T @ gradient)


def mesh_operator(mesh: Mesh, alpha: int) -> Operator:
    """Return the operator whose GRF has the precision ξ⁻² L (C⁻¹L)^(α − 1)."""
    mass, bending = lumped_mass(mesh), stiffness(mesh)
    nodes = len(mass)
    elliptic = elliptic_polynomial(mass, bending)
    polynomial: Polynomial
    if alpha % 2 == 0:
        polynomial = elliptic
        weights = mass
        spike_nodes = at_each_node(nodes)
    else:
        # L has no sparse square root, but L = S'S for the tall S = [√area ∇; κ√C].
        gradient = weighted_gradient(mesh)
        polynomial = (
            sp.csr_array(sp.vstack([gradient, sp.csr_array((nodes, nodes))])),
            sp.csr_array(sp.vstack([sp.csr_array(gradient.shape), sp.diags_array(np.sqrt(mass))])),
        )
        weights, spike_nodes = np.ones(polynomial[0].shape[0]), at_each_node(0)
    smoothing = product((sp.csr_array(sp.diags_array(1 / mass)),), elliptic)
    for _ in range((alpha - 1) // 2):
        polynomial = product(polynomial, smoothing)
    # α = 1 has no range or variance of its own. It borrows α = 2's constants, but its ξ has no unit of
    # length, so its sd carries no power of κ.
    smoothness = max(alpha - 1, 1)
    variance = Spectrum(np.zeros(1), np.array([1 / (4 * math.pi * smoothness)]), alpha - 1)
    return Operator(
        polynomial=polynomial,
        weights=weights,
        mass=mass,
        stiffness=bending,
        power=alpha,
        basis=sp.csr_array(sp.eye_array(nodes)),
        spectrum=variance,
        spike_nodes=spike_nodes,
        range_factor=math.sqrt(8 * smoothness),
    )
