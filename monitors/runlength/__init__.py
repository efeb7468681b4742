"""Run-length solvers: Markov chains, integral equations and simulation."""
