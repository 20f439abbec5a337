"""A result against a published projection, or against what was later observed."""
