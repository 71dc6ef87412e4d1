"""What the user wrote: reservoirs, plants, rules and systems, with their units."""
