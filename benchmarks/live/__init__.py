"""The live path: shots a second against an earlier release, the whole volume, and the kernels' limits."""
