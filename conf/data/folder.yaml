_target_: emgdl.data.Folder
root: null  # holds class/subject/files, class/subject/muscle/files, or a manifest.csv; it may be a ZIP or TAR
manifest: null  # a CSV with path, label, subject, and optionally the next five and details
fs: null  # these five apply to every file for which the manifest gives none
unit: null
channel: null
block: null  # a number from 0, or all to join consecutive sweeps
gain: null  # the amplifier's, if the files hold the voltage after it
stretches: true  # use only the stretches of contraction; false takes each file whole
keep_columns: null  # the manifest's other columns to copy into predictions.csv, such as [hospital,severity]
