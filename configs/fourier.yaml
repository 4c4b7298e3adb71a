# The paper's Figure 2: the DFT behind 20 random binary masks (structured illumination).
seed: 0
trials: 20
signal: {kind: sphere, n: 64}
sensing: {kind: masked-fourier, masks: binary, oversampling: 20}
threshold: equiprobable       # the median of the clean intensities
trace: true
solvers:
  - {name: bpr, iterations: 300, step_max: 0.0025, step_grid: 1e-5}
  - {name: phaselift, iterations: 300}
figures:
  - {kind: trace, y: srer_db, file: fourier}
  - {kind: reconstruction}    # the first trial's estimates over the true signal
