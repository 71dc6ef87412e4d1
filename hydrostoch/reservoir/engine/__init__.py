"""How water moves: a resolved network, run over lanes of traces."""
