# The paper's Table I: time per iteration, with the line search's share. See timing.csv.
# Finished tasks are reused, so add --force to time them again.
seed: 0
trials: 20
signal: {kind: sphere, n: 64}
sensing: {kind: gaussian, oversampling: 20}
threshold: equiprobable
solvers:
  - {name: bpr, iterations: 300, step_max: 0.0025, step_grid: 1e-5}
  - {name: phaselift, iterations: 300}
  - {name: twf, iterations: 300}
  - {name: altmin, iterations: 300}
figures:
  - {kind: timing, file: runtime}
