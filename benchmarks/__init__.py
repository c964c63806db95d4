"""Timings of evlab, alone and beside its peers. `make bench` runs them."""
