"""A simulated city under straight plumes, and its networks solved by plain dense formulas."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from inversion import Block, Covariance, shared
from inversion.design.candidates import Candidates, Sensor

GOOD = Sensor("good", sigma=0.1, cost=3)
CHEAP = Sensor("cheap", sigma=1.5, bias=1, cost=1)
DAYS, HOURS_A_DAY, ZONES = 3, 6, 4


@dataclass
class City:
    candidates: Candidates
    jacobian: np.ndarray
    """(sites, hours, unknowns). The last unknown is the background."""
    prior: np.ndarray

    def operator(self, network):
        """Observations as weights on (sites, hours): hours, or each site less its best upwind."""
        sites, upwind, rows = sorted(network), self.candidates.upwind, []
        for hour in range(DAYS * HOURS_A_DAY):
            for site in sites:
                row = np.zeros(self.candidates.sigma.shape)
                row[site, hour] = self.candidates.usable[site, hour]
                if upwind is not None:
                    other = min(sites, key=upwind[hour, site].__getitem__)
                    row[other, hour] = -1
                    row *= np.isfinite(upwind[hour, site, other])
                rows += [row.ravel()] * bool(row.any())
        return np.reshape(rows, (-1, self.candidates.sigma.size))

    def errors(self, network):
        """Of every site's hours. A sensor's offset is an error that a day's hours share."""
        day, parts = self.candidates.periods, []
        for site, model in enumerate(self.candidates.sigma):
            sensor = network.get(site, GOOD)
            parts.append(
                np.diag(model**2 + sensor.sigma**2) + sensor.bias**2 * (day == day[:, None])
            )
        return linalg.block_diag(*parts)

    def gain(self, network):
        """From every site's hours to the unknowns."""
        weights = self.operator(network)
        seen = weights @ self.jacobian.reshape(-1, len(self.prior))
        spread = seen @ self.prior @ seen.T + weights @ self.errors(network) @ weights.T
        return self.prior @ seen.T @ np.linalg.pinv(spread, hermitian=True) @ weights

    def kernel(self, network):
        return self.gain(network) @ self.jacobian.reshape(-1, len(self.prior))

    def sigma(self, network):
        after, totals = self.prior - self.kernel(network) @ self.prior, self.candidates.totals
        return np.sqrt(np.diag(totals @ after @ totals.T))


def build(seed, sites=8, gradients=True):
    rng, hours = np.random.default_rng(seed), DAYS * HOURS_A_DAY
    places, sources = (rng.normal(0, km, (n, 2)) @ [1, 1j] for km, n in ((12, sites), (6, ZONES)))
    blowing = np.exp(1j * rng.normal(0, 1.2, hours))
    day, size = np.arange(hours) // HOURS_A_DAY, rng.uniform(0.5, 2, ZONES)

    along = (places[:, None, None] - sources) / blowing[:, None]
    width = 3 + 0.3 * np.abs(along.real)
    plumes = 40 * size / width * np.exp(-((along.imag / width) ** 2)) * (along.real > 0)
    fluxes = (plumes[:, :, None] * np.eye(DAYS)[day][:, :, None]).reshape(sites, hours, -1)
    usable = rng.random((sites, hours)) < 0.9
    jacobian = np.dstack([fluxes, np.ones((sites, hours))]) * usable[..., None]

    upwind = None
    if gradients:
        apart = (places[:, None] - places) / blowing[:, None, None]
        in_line = (np.abs(np.angle(apart)) < 0.5) & (np.abs(apart) > 5)
        in_line &= usable.T[:, :, None] & usable.T[:, None, :]
        upwind = np.where(in_line, np.abs(np.abs(apart) - 10), np.inf)

    in_time = np.exp(-np.abs(np.arange(DAYS)[:, None] - np.arange(DAYS)) / 3)
    covariance = Covariance(np.full((DAYS, ZONES), 0.4), in_time, shared(np.full((ZONES, 1), 0.5)))
    rows = sparse.csr_array(jacobian.reshape(sites * hours, -1))
    blocks = [
        Block(rows[:, :-1], covariance),
        Block(rows[:, -1:], Covariance.diagonal(np.array([2.0]))),
    ]
    totals = np.array(
        [[*np.tile(share / share.sum() / DAYS, DAYS), 0] for share in (size, np.eye(ZONES)[0])]
    )
    prior = linalg.block_diag(0.4**2 * np.kron(in_time, 0.25 + 0.75 * np.eye(ZONES)), 2**2)
    model = rng.uniform(1, 3, (sites, 1)) * np.ones(hours)
    return City(Candidates(blocks, totals, model, usable, day, upwind), jacobian, prior)
