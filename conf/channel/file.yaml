# The sizes and the number of draws come from the file. `fblsec inspect FILE` suggests settings.
name: file
path: ???  # a file; or a folder or pattern, with a file for each draw
users: null  # NAME, FILE:NAME, RE+1j*IM, a pattern or a list; null: the standard name
eavesdroppers: null  # or none; or drawn, from the covariances
covariances: null
user_covariances: null  # this and the next four are for csi=estimated; none leaves one out
user_estimates: null
user_error_covariances: null
eavesdropper_estimates: null
eavesdropper_error_covariances: null
variable: null  # or one array that holds all receivers
axes: null  # such as [antenna,link,draw]; needed unless the arrays have the standard names
user_links: null  # indices from 0
eavesdropper_links: null
split:  # or pick the links at random
  users: null
  eavesdroppers: null  # null: all the others
  seed: 0
  each_draw: false
  skip_blocked: false  # true: never pick a receiver whose gains are all zero
antennas: null  # indices from 0; null: all
conjugate: false  # true: the rows are h^H
gain_offset_db: 0  # added to every power gain
estimate_covariances: false
draws: null  # only the first draws; or any number from a pool or from covariances
