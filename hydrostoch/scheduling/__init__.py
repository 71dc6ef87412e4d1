"""Plans for the coming months: load following, hydro-thermal, and correction on the way."""
