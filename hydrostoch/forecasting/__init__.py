"""Forecasts of the coming months, and how well they have done."""
