"""A short record, lengthened from its neighbours."""
