"""Monte Carlo studies: channels, sweeps, the store, and plots."""
