"""What the text of one cell means: a number, an age, a sex, a year."""
