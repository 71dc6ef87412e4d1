"""The best operation of a river whose inflows are known: for plans, and for perfect foresight."""
