"""The k-limb vector number, its elementary functions and its FFT."""
