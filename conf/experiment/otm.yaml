# @package _global_
buckets: [otm]
