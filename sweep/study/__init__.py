"""The study file, its validation, the built-in studies, and the plan and its cost."""
