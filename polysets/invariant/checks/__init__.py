"""Proofs, sampled checks and comparisons of sets from anywhere."""
