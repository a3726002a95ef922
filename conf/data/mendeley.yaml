_target_: emgdl.data.Mendeley
root: null  # mendeley/ under EMGDL_DATA, or else under the user's cache folder
muscle: null  # biceps or deltoid
