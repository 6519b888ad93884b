"""The copy has gained items: the duals of the deletion protocols."""
