"""Prior fluxes from a city's records: one model for every sector, and VPRM for the biosphere."""
