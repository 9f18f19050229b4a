"""Solving with the generator of a finite Markov chain, and certifying the result."""
