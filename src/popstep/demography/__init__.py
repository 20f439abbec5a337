"""Ages, life tables, graduation and model schedules: arrays in, arrays out."""
