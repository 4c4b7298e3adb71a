# The example instrument: a probe of 16 × 16 pixels scans a complex object.
trials: 1
signal: {kind: image, size: 32, patch: none, phase: cell, darkest: 64}
sensing: {kind: scanning-ptychography, side: 32, step: [3, 2]}
solvers: [ml, bayes]
figures: [{kind: sweep, x: sensing.step}, reconstruction]
