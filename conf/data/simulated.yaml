_target_: emgdl.data.Simulated
subjects_per_class: 16
sites: 4
duration_s: 4
fs: 8000
seed: 0
