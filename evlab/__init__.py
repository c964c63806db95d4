"""N-1 secure charging of electric vehicles, after Tian et al. (2018)."""
