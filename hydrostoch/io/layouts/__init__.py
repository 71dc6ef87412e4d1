"""From rows of cells to monthly flows, for each way that flows are laid out."""
