# The paper's Figure 1(a, b): Algorithm 1 without noise, for several m/n.
seed: 0
trials: 20                    # a fresh signal and sensing matrix per trial
signal: {kind: sphere, n: 64}
sensing:
  kind: gaussian
  oversampling: [6, 10, 15, 20, 30]   # a list is a sweep
threshold: equiprobable       # 0.455, the median intensity
trace: true                   # record every iteration
solvers:
  # The paper's search range and grid. Without them the search is exact and fits any scale.
  - {name: bpr, iterations: 300, step_max: 0.0025, step_grid: 1e-5}
figures:
  - {kind: trace, y: [srer_db, consistency], file: oversampling}
