"""Reservoirs, plants and operating rules, and the one water balance that runs them."""
