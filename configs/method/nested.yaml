# @package _global_
# A search over the leader's variables alone, with the followers solved at each point; see docs/nested.md.
defaults:
  - override /algorithm: nested
