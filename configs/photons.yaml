# How long should a single-photon detector be exposed? With too few photons nothing clicks, and
# with too many everything does.
seed: 0
trials: 20
signal: {kind: sphere, n: 64}   # of unit norm, so the mean intensity is 1
sensing: {kind: gaussian, oversampling: 20}
detector:
  kind: photon
  gain: [0.1, 0.3, 1, 3, 10, 30, 100, 300]   # the mean photons per measurement and frame
  dark: 0.01
  frames: [1, 16]             # binary exposures summed in each reading
solvers: [twf, bayes]
figures:
  - {kind: sweep, x: detector.gain, y: srer_db, peak: true, theory: false, file: photons}
