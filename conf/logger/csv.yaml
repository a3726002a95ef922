csv:  # writes csv/version_0/metrics.csv; a resumed run goes on in the next version
  _target_: lightning.pytorch.loggers.CSVLogger
  name: csv
