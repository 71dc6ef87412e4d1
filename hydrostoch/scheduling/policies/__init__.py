"""Operating policies under uncertainty, found on synthetic traces."""
