"""What a network would tell us, worked out from footprints and errors alone (Wu et al. 2016)."""
