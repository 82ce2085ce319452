"""What every model shares. Private: import the public names from `pmodels`."""
