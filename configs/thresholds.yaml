# Sensor design: what a level per measurement gains, with and without noise.
seed: 0
trials: 10
signal: {kind: sphere, n: 64}
sensing:
  kind: gaussian
  oversampling: [6, 10, 15, 20]
threshold:
  - equiprobable              # one fixed level
  - {kind: dithered, low: 0, high: 2}   # random levels, in units of intensity
  - adaptive                  # up to 6n bits at one level, then rounds of n/2 that follow x
  - {kind: adaptive, converter_bits: 8}
  - {kind: adaptive, converter_bits: 4}
noise:
  snr_db: [20, 40, inf]
solvers: [bayes]
figures:
  - {kind: sweep, x: oversampling, y: srer_db, lines: threshold, theory: false, file: thresholds}
