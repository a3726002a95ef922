_target_: emgdl.data.Emglab
root: null  # emglab/ under EMGDL_DATA, or else under the user's cache folder
muscle: null  # a code such as BB, a name such as biceps, or a list of them
level: null  # of contraction: low or moderate
duration_s: 10  # subject A08's records end in garbage after about 10.5 s
