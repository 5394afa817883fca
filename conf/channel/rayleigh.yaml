# Uncorrelated Rayleigh fading, with the same geometry and path loss as one_ring.
name: rayleigh
geometry:
  min_distance_m: 5
  max_distance_m: 50
  distance_law: area  # area or distance: in which of them the users are uniformly distributed
  eavesdropper_offset_m: 5  # the largest distance between an eavesdropper and its user
  eavesdropper_angle: 0.1  # the largest angle between them, in units of pi
  users:  # fixed positions: one value for all, or a list; null: random, as set above
    distance_m: null
    angle_deg: null
  eavesdroppers:
    distance_m: null
    angle_deg: null
path_loss:  # 20 log10(frequency) + offset + coefficient log10(max(d, min_distance)) dB
  frequency_mhz: 5200
  offset_db: -28
  coefficient: 31
  min_distance_m: 1
