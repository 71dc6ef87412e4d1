"""Work out formulas in the lanes. Each operation is a pass, so a new formula compiles nothing."""
