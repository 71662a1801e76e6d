# @package _global_
# The price loss alone, to show what the FBSDE terms buy.
schedule:
  loss:
    terminal: 0.0
    path: 0.0
