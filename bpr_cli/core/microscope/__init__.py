"""What the solvers of a Fourier ptychographic microscope share: they work a frame at a time."""
