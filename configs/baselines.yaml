# The paper's Figure 1(c, d): Algorithm 1 and the three baselines at m = 20n, without noise.
seed: 0
trials: 20
signal: {kind: sphere, n: 64}
sensing: {kind: gaussian, oversampling: 20}
threshold: equiprobable
trace: true
solvers:
  - {name: bpr, iterations: 300, step_max: 0.0025, step_grid: 1e-5}
  # The baselines read each bit as the mean intensity of its side: 0.1427 or 1.8573.
  - {name: phaselift, iterations: 300, projection: rank-1}   # or psd: the paper does not say
  - {name: twf, iterations: 300}
  - {name: altmin, iterations: 300}
figures:
  - {kind: trace, y: [srer_db, consistency], file: baselines}
