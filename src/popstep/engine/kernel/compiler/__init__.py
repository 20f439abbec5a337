"""What makes the kernel's plain code fast to run and to compile. No demography is here."""
