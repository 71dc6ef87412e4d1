"""The copula of format 1, kept so that stored models and checkpoints give the traces they gave.

No new fit uses it, and its numbers must never change.
"""
