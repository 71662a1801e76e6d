# Every tenth day of the calendar validates, the others train, and none is tested.
name: interleaved
ratio: [9, 1, 0]
