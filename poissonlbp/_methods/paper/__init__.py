"""Shouno's method: a variational bound, a Gaussian Markov random field, and EM."""
