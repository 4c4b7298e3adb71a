# The paper's Figure 3(c): SRER against the Cramér-Rao bound, with ml and bayes beside it.
seed: 0
trials: 20                    # sensing matrices; the signal is the same in all
signal: {kind: sinusoids, n: 64}
sensing: {kind: gaussian, oversampling: 20}
threshold: equiprobable
noise:
  snr_db: [0, 10, 15, 20, 25, 30, 40]
  repeats: 20                 # noise draws per matrix
solvers:
  # Algorithm 1 has settled by 150 iterations: see the noisy config's figure.
  - {name: bpr, iterations: 200, step_max: 0.0025, step_grid: 1e-5}
  # Both estimate the noise from the bits. noise_std: known would hand them the true value.
  - ml
  - bayes
figures:
  # The spread is over the matrices. The theory's curve would hide the bound, which it nearly meets.
  - {kind: sweep, x: snr_db, y: srer_db, theory: false, file: crb}
