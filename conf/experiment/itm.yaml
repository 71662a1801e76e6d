# @package _global_
buckets: [itm]
