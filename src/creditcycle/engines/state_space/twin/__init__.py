"""The state-space kernels in plain NumPy, which the tests hold the C++ to. They share no formula
for the densities' higher derivatives with it: those come from differences."""
