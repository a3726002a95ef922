_target_: emgdl.data.Folder
root: null  # holds class/subject/files, or a manifest.csv
manifest: null  # a CSV with path, label, subject, and optionally fs, unit, channel and block
fs: null  # these four apply to every file for which the manifest gives none
unit: null
channel: null
block: null
stretches: true  # use only the stretches of contraction; false takes each file whole
