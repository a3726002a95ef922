_target_: emgdl.data.Simulated
subjects_per_class: 16
sites: 4
duration_s: 4
fs: 8000
seed: 0
version: 2  # 1 gives the neuropathies of emgdl 0.3 and earlier
