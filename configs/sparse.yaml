# A signal with 8 non-zeros in 256. The sparse prior learns how many there are from the bits.
seed: 0
trials: 20
signal: {kind: sparse, n: 256, nonzeros: 8}
sensing:
  kind: gaussian
  oversampling: [2, 3, 4, 6]
threshold: equiprobable
solvers:
  - ml
  - bayes
  - {name: bayes, label: bayes sparse, prior: sparse}
figures:
  - {kind: sweep, x: oversampling, y: srer_db, file: sparse}
  - {kind: reconstruction}
