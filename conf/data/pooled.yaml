# Add a cohort with +data@data.cohorts.mine=folder, and drop one with ~data.cohorts.emglab.
defaults:
  - emglab@cohorts.emglab
  - mendeley@cohorts.mendeley

_target_: emgdl.data.Pooled
