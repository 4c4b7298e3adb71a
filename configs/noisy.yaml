# The paper's Figure 3(a, b): Algorithm 1 with noise added before the comparator.
seed: 0
trials: 20                    # a fresh signal and sensing matrix per trial
signal: {kind: sphere, n: 64}
sensing: {kind: gaussian, oversampling: 20}   # m = 20n
threshold: equiprobable       # 0.455, the median intensity
noise:
  snr_db: [0, 10, 20, 30, inf]   # a list is a sweep; inf is no noise
trace: true                   # record every iteration
solvers:
  # The paper's search range and grid. Without them the search is exact and fits any scale.
  - {name: bpr, iterations: 300, step_max: 0.0025, step_grid: 1e-5}
figures:
  - {kind: trace, y: [srer_db, consistency], file: noisy}
