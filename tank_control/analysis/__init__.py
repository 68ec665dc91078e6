"""Design reports, plots and identification. Only this package imports python-control and matplotlib."""
