"""Norms, rate fits, tables, figures and the report. All take an xarray.Dataset alone."""
