"""The solution through Hᵀ R⁻¹ H, for more observations than unknowns.

With B = Z Zᵀ, A = Z (I + Zᵀ Hᵀ R⁻¹ H Z)⁻¹ Zᵀ. B is never inverted, so it may be singular, as it is
where a σ is zero or a correlation is one.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from inversion.arrays import FloatArray, pieces
from inversion.covariance import Covariance
from inversion.posterior import Block, Posterior


class StateSpace:
    def __init__(
        self, blocks: Sequence[Block], errors: sparse.csr_array, mismatch: FloatArray
    ) -> None:
        self._blocks, self._mismatch = blocks, mismatch
        self._jacobian = sparse.hstack([block.jacobian for block in blocks], format="csc")
        self._weigh = splu(errors.tocsc(), diag_pivot_thresh=0).solve
        self._root = linalg.block_diag(*(square_root(block.covariance) for block in blocks))
        sizes = [block.covariance.size for block in blocks]
        self._scalable = np.repeat([block.scalable for block in blocks], sizes)

        jacobian = self._jacobian
        information = np.hstack(
            [
                jacobian.T @ self._weigh(jacobian[:, columns].toarray())
                for columns in pieces(jacobian.shape[1], jacobian.shape[0])
            ]
        )
        self._information = self._root.T @ information @ self._root
        self._pull = self._root.T @ (jacobian.T @ self._weigh(mismatch))

    def chi2(self, scale: float) -> float:
        return self._fit(scale)[3]

    def posterior(self, scale: float) -> Posterior:
        root, factor, mean, chi2 = self._fit(scale)
        inverse = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
        half = inverse @ root.T
        dfs = float(len(factor) - (inverse**2).sum())
        return _Solution(self._blocks, scale, mean, half.T @ half, chi2, dfs)

    def _fit(self, scale: float) -> tuple[FloatArray, FloatArray, FloatArray, float]:
        stretch = np.where(self._scalable, np.sqrt(scale), 1)
        precision = np.eye(stretch.size) + self._information * np.outer(stretch, stretch)
        factor = linalg.cholesky(precision, lower=True)
        whitened = linalg.cho_solve((factor, True), stretch * self._pull)
        root = self._root * stretch
        mean = root @ whitened
        # The cost at its minimum equals dᵀ S⁻¹ d, and is a sum in which nothing cancels.
        residual = self._mismatch - self._jacobian @ mean
        cost = residual @ self._weigh(residual) + whitened @ whitened
        return root, factor, mean, float(cost / residual.size)


class _Solution(Posterior):
    def __init__(
        self,
        blocks: Sequence[Block],
        scale: float,
        mean: FloatArray,
        matrix: FloatArray,
        chi2: float,
        dfs: float,
    ) -> None:
        super().__init__(blocks, scale)
        self.mean, self._matrix, self.chi2, self.dfs = mean, matrix, chi2, dfs

    def apply(self, rows: FloatArray) -> FloatArray:
        return rows @ self._matrix

    @property
    def variance(self) -> FloatArray:
        return self._matrix.diagonal()

    def local_variance(self, block: int, weights: sparse.csr_array) -> FloatArray:
        own = np.ascontiguousarray(self._matrix[self.slices[block], self.slices[block]])
        parts = (weights[rows] for rows in pieces(*weights.shape))
        return np.concatenate([part.multiply(part @ own).sum(axis=1) for part in parts])


def square_root(covariance: Covariance) -> FloatArray:
    """Z, from the roots of the two correlations, which are far smaller than their product."""
    roots = []
    for matrix in (covariance.time, covariance.space(np.eye(covariance.sigma.shape[1]))):
        values, vectors = linalg.eigh(matrix)
        roots.append(vectors * np.sqrt(np.maximum(values, 0)))
    return covariance.sigma.reshape(-1, 1) * np.kron(*roots)
