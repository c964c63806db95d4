"""The security-constrained optimal power flow: `evlab.model`, solved by IPOPT. Start at `method`."""
