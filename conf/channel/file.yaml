# Channels from your own file, which also sets the sizes and the number of draws.
# `fblsec inspect FILE` suggests values for these keys.
name: file
path: ???  # one file, or a folder or pattern with one file for each draw
users: null  # the array: NAME, FILE:NAME, RE+1j*IM, a pattern or a list; null: the standard name
eavesdroppers: null  # as for users; none: there are none; drawn: drawn from the covariances
covariances: null  # the array of the eavesdroppers' covariances
user_covariances: null  # this key and the next four are for csi=estimated; none: ignore that array
user_estimates: null
user_error_covariances: null
eavesdropper_estimates: null
eavesdropper_error_covariances: null
variable: null  # one array that holds all receivers, instead of users and eavesdroppers
axes: null  # such as [antenna,link,draw]; needed unless the arrays have the standard names
user_links: null  # the indices of the users' links, counted from 0
eavesdropper_links: null
split:  # choose the links at random, instead of listing them
  users: null
  eavesdroppers: null  # null: all links that are not users
  seed: 0
  each_draw: false
  skip_blocked: false  # true: never choose a receiver whose gains are all zero
antennas: null  # the indices of the antennas to use, counted from 0; null: all
conjugate: false  # true: the file's rows are h^H
gain_offset_db: 0  # added to every power gain
estimate_covariances: false  # true: each link's mean of h h^H over all stored draws
draws: null  # use only the first draws; a pool of links or covariances can give any number
confirm: []  # the reading is right in spite of these signs: scale, real, paths
