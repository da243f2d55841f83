"""Figures. Each function gives a figure, or nothing if the store has nothing for it."""
