# The paper's Figure 5: Algorithm 1 with and without momentum.
seed: 0
trials: 20
signal: {kind: sphere, n: 64}
sensing: {kind: gaussian, oversampling: 20}
threshold: equiprobable
trace: true
solvers:
  - &paper {name: bpr, iterations: 300, step_max: 0.0025, step_grid: 1e-5}
  - {<<: *paper, label: pgd, momentum: false}   # plain projected gradient descent
figures:
  - {kind: trace, y: [srer_db, cost], file: momentum}
