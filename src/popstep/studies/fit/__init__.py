"""Mortality, fertility and migration fitted to their past."""
