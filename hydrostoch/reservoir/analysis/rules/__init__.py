"""Which rules should a reservoir follow? Rule curves, drawdown and carry-over."""
