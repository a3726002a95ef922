# @package _global_
defaults:
  - override /data: emgdb
  - override /split: window
  - override /features: dwt
  - override /model: svm

preprocess: {fs: 4000, highpass_hz: 5, lowpass_hz: 375, harmonics: 1, envelope_hz: 50, window_s: 0.5}
data: {classes: [healthy, myopathy]}
split: {test_fraction: 0.3}
select: {min_score: 0.02}
loader: {balance: classes}
