seed: 0
trials: 1
trace: true
signal: {kind: sphere, n: 4, field: real}
sensing: {kind: gaussian, oversampling: 20.0}
threshold: {kind: equiprobable}
noise:
  snr_db: [20.0, .inf]
  repeats: 1
solvers:
- {name: bpr, label: short, iterations: 3, momentum: true, step_max: none, step_grid: none}
- {name: auto, iterations: 3, noise_std: auto, starts: 6, prior: gaussian}
