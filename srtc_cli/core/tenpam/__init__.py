"""tenPAM: one loop over L, S and X, and the two sets of terms that it minimises."""
