"""What the solvers are built from: their loop, the likelihood and the posterior."""
