_target_: emgdl.data.Emgdb
root: null  # emgdb/ under EMGDL_DATA, or else under the user's cache folder
duration_s: null  # use only the start of each record
repeats: false  # keep the ends of the two records that repeat themselves, which leaks
url: https://physionet.org/files/emgdb/1.0.0
timeout_s: 20
