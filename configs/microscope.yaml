# A Fourier ptychographic microscope: 121 one-bit frames of 64 × 64, each cut at its own median,
# give a complex picture of 256 × 256. qfp is the published method.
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
  wavelength: 630e-9
  na: 0.1
  pixel: 1.845e-6
  upsampling: 4
  leds: {rows: 11, columns: 11, pitch: 4e-3, height: 90e-3, order: spiral}
threshold: equiprobable
solvers:
  - qfp
  - fpm
  - {name: fpm, label: fpm tv, prior: tv}
figures:
  - {kind: reconstruction, file: microscope}
