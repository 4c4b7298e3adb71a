# The example plugin beside two built-in solvers.
trials: 10
sensing: {oversampling: [6, 10, 20]}
solvers: [bpr, bayes, {name: hinge, step: 4}]
