# A whole 256 × 256 image at once, behind 20 phase masks. FFTs stand in for the matrix,
# which would have 1.3 million rows and 65,536 columns.
seed: 0
trials: 1
signal: {kind: image, source: camera, size: 256, patch: none}
sensing: {kind: masked-fourier, masks: phase, oversampling: 20}
threshold: equiprobable
solvers:
  - ml
  - {name: bayes, label: bayes smooth, prior: smooth}
  - {name: ml, label: ml tv, prior: tv}
figures:
  - {kind: reconstruction, file: whole-image}
