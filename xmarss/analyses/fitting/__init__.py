"""Fitting: the model language, the fit itself, its uncertainty, and its summary."""
