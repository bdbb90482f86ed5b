"""The run on disk, its diagnostics, tables, figures and report."""
