# @package _global_
buckets: [atm]
