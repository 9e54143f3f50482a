"""The densities of observations given their signal, one file each."""
