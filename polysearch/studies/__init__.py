"""The verbs of the API: they join models, solvers and files."""
