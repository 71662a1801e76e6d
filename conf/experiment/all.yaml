# @package _global_
buckets: [atm, itm, otm]
