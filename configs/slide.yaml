# A slide as a camera sees it: larger than the field, lit by spherical waves, with a black level, a
# response curve and shot noise. What does one bit cost against all of them?
seed: 0
trials: 1
signal:
  kind: image
  source: camera
  darkest: 60
  phase: cell
  phase_range: 1.5
  size: 256
  patch: none
sensing:
  kind: fourier-ptychography
  simulation: photographed
  wavelength: 630e-9
  na: 0.1
  pixel: 1.845e-6
  upsampling: 4
  leds: {rows: 9, columns: 9, pitch: 4e-3, height: 0.1}
camera:
  black: 10
  dark_exposure: 30
  gamma: 2.2
  photons: 1
detector: [comparator, linear]
solvers: [fpm]
figures:
  - {kind: reconstruction, file: slide}
