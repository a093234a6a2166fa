"""Totals in tonnes, by component, week and region, with their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from inversion.arrays import FloatArray, membership
from inversion.memory import require_memory
from inversion.periods import HOUR
from inversion.regions import Regions
from inversion.state import Component
from inversion.units import MOLAR_MASS


@dataclass(frozen=True, eq=False)
class Totals:
    table: pd.DataFrame
    """One total a row: `component`, `week` (from 1; 0 is the window), `start`, `end`, `region`
    (empty for the whole grid), `prior`, `prior_sigma`, `posterior` and `posterior_sigma`."""
    prior_covariance: FloatArray
    posterior_covariance: FloatArray

    @classmethod
    def of(
        cls, priors: pd.DataFrame, change: FloatArray, before: FloatArray, after: FloatArray
    ) -> "Totals":
        table = priors.assign(
            prior_sigma=np.sqrt(np.maximum(before.diagonal(), 0)),
            posterior=priors["prior"] + change,
            posterior_sigma=np.sqrt(np.maximum(after.diagonal(), 0)),
        )
        return cls(table, before, after)

    @property
    def overall(self) -> pd.DataFrame:
        """The rows for the whole grid and window, one a component."""
        return self.table[(self.table["week"] == 0) & (self.table["region"] == "")]

    def sum(self, rows: pd.Index) -> dict[str, float]:
        """The sum of some rows of the table, with the σ that their covariance gives it."""
        among = np.ix_(rows, rows)
        return {
            "prior": float(self.table.loc[rows, "prior"].sum()),
            "prior_sigma": float(np.sqrt(max(self.prior_covariance[among].sum(), 0))),
            "posterior": float(self.table.loc[rows, "posterior"].sum()),
            "posterior_sigma": float(np.sqrt(max(self.posterior_covariance[among].sum(), 0))),
        }


def require_room_for_totals(components: Sequence[Component], regions: Regions | None) -> None:
    """Refuse so many regions and weeks that the totals' covariances could not be held."""
    window = components[0].window
    weeks = window.period_of(window.hours, "week").max() + 1
    places = sum(1 + len((regions or part.space).names) for part in components)
    count = places * (weeks + (weeks > 1))
    require_memory(40.0 * count**2, f"the covariance of {count:,} totals, by region and week,")


def total_weights(
    component: Component, species: str, regions: Regions | None = None
) -> tuple[pd.DataFrame, sparse.csr_array]:
    """The prior totals of a component, and the (totals, unknowns) tonnes that each unknown adds."""
    grid, hours, regions = component.prior.grid, component.prior.hours, regions or component.space
    members = [sparse.csr_array(np.ones((1, grid.size)))]
    if regions.names:
        members.append(membership(regions.labels, len(regions)))
    tonnes_an_hour = grid.area * 3600 * MOLAR_MASS[species] * 1e-12
    by_region = (sparse.vstack(members) @ sparse.diags_array(tonnes_an_hour)).tocsr()

    weeks = np.where(component.in_window, component.window.period_of(hours, "week") + 1, 0)
    tables, weights = [], []
    for week in range(weeks.max() + 1 if weeks.max() > 1 else 1):
        chosen = weeks == week if week else component.in_window
        prior = by_region @ component.summed(component.prior, chosen).sum(axis=0)
        span = {"week": week, "start": hours[chosen][0], "end": hours[chosen][-1] + HOUR}
        columns = {"component": component.name, **span, "region": ["", *regions.names]}
        tables.append(pd.DataFrame({**columns, "prior": prior}))
        weights.append(by_region @ component.operator(component.summed(component.pattern, chosen)))
    return pd.concat(tables, ignore_index=True), sparse.vstack(weights, format="csr")
