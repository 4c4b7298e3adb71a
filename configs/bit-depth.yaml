# With a fixed number of bits to store or send, is it better to take many coarse measurements or
# a few fine ones?
seed: 0
trials: 20
signal: {kind: sphere, n: 64}
sensing:
  kind: gaussian
  bit_budget: 24              # 24n bits in all: m = 24n at 1 bit, down to 3n at 8 bits
detector: {kind: quantiser, bits: [1, 2, 3, 4, 6, 8], levels: equiprobable}
noise:
  snr_db: [20, 40, inf]
solvers: [bpr, bayes]
figures:
  - {kind: sweep, x: detector.bits, y: srer_db, bound: false, file: bit-depth}
