"""The families of rows and matrices that the moments of a steady state satisfy."""
