# Every solver against m/n, without noise and with its default options.
seed: 0
trials: 20
signal: {kind: sphere, n: 64}
sensing:
  kind: gaussian
  oversampling: [4, 6, 10, 20, 40]
threshold: equiprobable
solvers: [bpr, phaselift, twf, altmin, onebit-gd, ml, bayes]   # auto would pick bayes here
figures:
  - {kind: sweep, x: oversampling, y: [srer_db, consistency], file: solvers}
