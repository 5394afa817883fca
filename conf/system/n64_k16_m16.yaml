antennas: 64
users: 16
eavesdroppers: 16
