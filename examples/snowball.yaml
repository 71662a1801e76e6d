# An invented snowball on the simulated market. Levels are shares of `initial`.
start: 2022-06-15
initial: 3900
notional: 10,000,000
months: 6
first_knock_out: 2  # the first month on whose anniversary it can end
knock_out: 103%
knock_in: 80%       # watched at each close
coupon: 12%         # a year
knocked_in: false
principal: 0%       # a swap: no notional was paid in, and none comes back
