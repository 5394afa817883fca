antennas: 8
users: 4
eavesdroppers: 8
