"""Profiles, their spectra, and the N-soliton that a spectrum gives."""
