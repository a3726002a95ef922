# @package _global_
model: {search: null}
