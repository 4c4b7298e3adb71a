# The paper's Figure 6: without masks, many signals have the same Fourier intensities.
# Both solvers fail, and bpr looks consistent while it does.
seed: 0
trials: 20
signal: {kind: sphere, n: 64}
sensing: {kind: oversampled-fourier, oversampling: 20}
threshold: equiprobable
trace: true
solvers:
  - {name: bpr, iterations: 300, step_max: 0.0025, step_grid: 1e-5}
  - {name: phaselift, iterations: 300}
figures:
  - {kind: trace, y: [srer_db, consistency], file: fourier-unmasked}
  - {kind: reconstruction}
