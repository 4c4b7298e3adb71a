# The paper's Figure 4: an image in 8 × 8 patches, with bayes beside Algorithm 1.
# The paper shows Peppers. With your own copy: --set signal.source=peppers.png
seed: 0
trials: 1                     # one sensing matrix, which all 1024 patches share
signal: {kind: image, source: camera, size: 256, patch: 8}
sensing:
  kind: gaussian
  oversampling: [6, 10, 15, 20]   # the pictures show the last value
# One threshold per patch, 0.455‖patch‖². That hands the decoder one number per patch.
threshold: equiprobable
solvers:
  - {name: bpr, iterations: 75, step_max: 0.0055, step_grid: 1e-5}
  - bayes
  - {name: bayes, label: bayes smooth, prior: smooth}
figures:
  - {kind: reconstruction}
  - {kind: sweep, x: oversampling, y: [psnr_db, ssim], file: quality}
