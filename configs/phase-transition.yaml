# Where does recovery set in? A low threshold is the more precise, but it takes more measurements
# before a solver that starts blind finds the signal at all.
seed: 0
trials: 6
signal: {kind: sphere, n: 64}
sensing:
  kind: gaussian
  oversampling: [2, 2.5, 3, 4, 5, 6, 8, 10]
threshold:
  kind: quantile
  level: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]   # 0.5 is the paper's equiprobable one
solvers: [bayes]
figures:
  - {kind: map, x: oversampling, y: threshold.level, above: 10, file: phase-transition}
  - {kind: map, x: oversampling, y: threshold.level, file: mean}
