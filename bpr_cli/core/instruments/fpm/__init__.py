"""The Fourier ptychographic microscope: its optics, the parts of its solvers, and its checks."""
