"""What follows a refusal: a view of the sheet, and lines that have been tried."""
