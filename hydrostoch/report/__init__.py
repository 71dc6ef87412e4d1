"""Figures and tables on disk, and the HTML report."""
