name: chronological
ratio: [7, 2, 1]
test_start: null
test_end: null
# The test days are cut into n_windows, and a run tests on one of them.
n_windows: 1
window: 0
