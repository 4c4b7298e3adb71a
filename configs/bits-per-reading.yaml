# With a fixed number of measurements, what does each further bit of a reading buy, and how far is
# one bit from an ordinary camera?
seed: 0
trials: 20
signal: {kind: sphere, n: 64}
sensing: {kind: gaussian, oversampling: 10}
detector:
  - {kind: quantiser, bits: [1, 2, 3, 4, 6, 8], levels: equiprobable}
  - linear                    # unquantised, which the figure shows as ∞ bits
noise:
  snr_db: [10, 20, 30]
solvers: [bayes]
figures:
  - {kind: sweep, x: detector.bits, y: srer_db, theory: false, file: bits-per-reading}
