"""The 3D solver, which tabulates excursions."""
