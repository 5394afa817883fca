antennas: 16
users: 4
eavesdroppers: 4
