"""Control paths by delay, hops and link use together (Jalili et al., 2018)."""
