# The sizes and the number of draws come from the file.
name: file
path: ???
users: null  # array names; null: users, eavesdroppers, eavesdropper_covariances
eavesdroppers: null  # none: there are no eavesdroppers
covariances: null
variable: null  # or one array that holds all receivers
axes: null  # such as [antenna,link,draw]; needed unless the arrays have the standard names
user_links: null  # indices from 0
eavesdropper_links: null
split:  # or pick the links at random
  users: null
  eavesdroppers: null  # null: all the others
  seed: 0
  each_draw: false
antennas: null  # indices from 0; null: all
conjugate: false  # true: the rows are h^H
gain_offset_db: 0  # added to every power gain
estimate_covariances: false
draws: null  # use only the first draws
