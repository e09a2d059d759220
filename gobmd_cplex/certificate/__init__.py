"""Proofs of optimality, and a checker that uses none of the search's code."""
