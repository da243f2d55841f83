"""The ways to solve the equation, a module for each. `protocol` says what a method provides."""
